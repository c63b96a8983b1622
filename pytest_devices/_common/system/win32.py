"""The calls of the Windows API that Python does not wrap, by their own names."""

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from ctypes import wintypes
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPCWSTR, LPVOID, UINT
from typing import Any

assert sys.platform == "win32"

# Copies of our own, so that these prototypes reach no other library.
_kernel32, _ntdll = ctypes.WinDLL("kernel32", use_last_error=True), ctypes.WinDLL("ntdll")


def _declare(function: Any, result: Any, *arguments: Any) -> Any:
    function.restype, function.argtypes = result, arguments
    return function


def checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


class JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", DWORD * 2),
        ("io", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class JobProcesses(ctypes.Structure):
    """JOBOBJECT_BASIC_PROCESS_ID_LIST."""

    _fields_ = (("assigned", DWORD), ("listed", DWORD), ("pids", ctypes.c_size_t * 1024))


class ProcessFacts(ctypes.Structure):
    """PROCESS_BASIC_INFORMATION, of which only the parent's pid is used."""

    _fields_ = (("unused", ctypes.c_size_t * 5), ("parent", ctypes.c_size_t))


class KeyEvent(ctypes.Structure):
    """INPUT_RECORD, as it is for a key."""

    _fields_ = (
        ("kind", wintypes.WORD),
        ("down", BOOL),
        ("repeats", wintypes.WORD),
        ("key", wintypes.WORD),
        ("scan_code", wintypes.WORD),
        ("character", wintypes.WORD),
        ("modifiers", DWORD),
    )


ConsoleHandler = ctypes.WINFUNCTYPE(BOOL, DWORD)
INVALID_HANDLE_VALUE, WAIT_TIMEOUT = HANDLE(-1).value, 0x102
ENABLE_ECHO_INPUT = 0x4

AssignProcessToJobObject = _declare(_kernel32.AssignProcessToJobObject, BOOL, HANDLE, HANDLE)
CloseHandle = _declare(_kernel32.CloseHandle, BOOL, HANDLE)
CreateFile = _declare(_kernel32.CreateFileW, HANDLE, LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE)
CreateJobObject = _declare(_kernel32.CreateJobObjectW, HANDLE, LPVOID, LPCWSTR)
FlushConsoleInputBuffer = _declare(_kernel32.FlushConsoleInputBuffer, BOOL, HANDLE)
FlushFileBuffers = _declare(_kernel32.FlushFileBuffers, BOOL, HANDLE)
GetConsoleMode = _declare(_kernel32.GetConsoleMode, BOOL, HANDLE, LPVOID)
GetCurrentProcess = _declare(_kernel32.GetCurrentProcess, HANDLE)
IsProcessInJob = _declare(_kernel32.IsProcessInJob, BOOL, HANDLE, HANDLE, LPVOID)
NtQueryInformationProcess = _declare(
    _ntdll.NtQueryInformationProcess, wintypes.LONG, HANDLE, ctypes.c_int, LPVOID, DWORD, LPVOID
)
NtResumeProcess = _declare(_ntdll.NtResumeProcess, wintypes.LONG, HANDLE)
OpenProcess = _declare(_kernel32.OpenProcess, HANDLE, DWORD, BOOL, DWORD)
PeekNamedPipe = _declare(_kernel32.PeekNamedPipe, BOOL, HANDLE, LPVOID, DWORD, LPVOID, LPVOID, LPVOID)
QueryFullProcessImageName = _declare(
    _kernel32.QueryFullProcessImageNameW, BOOL, HANDLE, DWORD, LPVOID, LPVOID
)
QueryInformationJobObject = _declare(
    _kernel32.QueryInformationJobObject, BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD, LPVOID
)
ReadConsoleInput = _declare(_kernel32.ReadConsoleInputW, BOOL, HANDLE, LPVOID, DWORD, LPVOID)
SetConsoleCtrlHandler = _declare(_kernel32.SetConsoleCtrlHandler, BOOL, ConsoleHandler, BOOL)
SetConsoleMode = _declare(_kernel32.SetConsoleMode, BOOL, HANDLE, DWORD)
SetInformationJobObject = _declare(
    _kernel32.SetInformationJobObject, BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD
)
SetPriorityClass = _declare(_kernel32.SetPriorityClass, BOOL, HANDLE, DWORD)
TerminateProcess = _declare(_kernel32.TerminateProcess, BOOL, HANDLE, UINT)
WaitForSingleObject = _declare(_kernel32.WaitForSingleObject, DWORD, HANDLE, DWORD)


@contextlib.contextmanager
def opened(pid: int, rights: int) -> Iterator[int]:
    handle = checked(OpenProcess(rights, False, pid))
    try:
        yield handle
    finally:
        CloseHandle(handle)
