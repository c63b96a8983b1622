"""Whole trees of processes on Windows, where each is a Job Object."""

import contextlib
import ctypes
import functools
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Collection, Iterator, Sequence
from ctypes import byref, sizeof, wintypes
from pathlib import Path
from typing import Any

from pytest_devices._common.system.shared import ENDING_SECONDS, Ended

assert sys.platform == "win32"

from pytest_devices._common.system import win32  # noqa: E402

_BASIC_FACTS, _PROCESS_LIST, _EXTENDED_LIMITS = 0, 3, 9
_BREAKAWAY_OK, _KILL_ON_JOB_CLOSE = 0x800, 0x2000
_CREATE_SUSPENDED = 0x4
_TERMINATE, _SET_QUOTA, _SUSPEND_RESUME, _QUERY, _SYNCHRONIZE = 0x1, 0x100, 0x800, 0x400, 0x100000


class ProcessTree:
    """A process that is `keeping_descendants`, and all that it starts, even after it has died."""

    def __init__(self, pid: int, name: str | None = None) -> None:
        # Whichever of the two processes comes first makes the job, and the other gets the same one.
        self._job = win32.checked(win32.CreateJobObject(None, f"pytest-devices-tree-{name or pid}"))

    def end(self) -> Ended:
        """Returns when all have gone. The caller is spared."""
        return self._end(spared=())

    def close(self) -> None:
        """Leave the processes to themselves."""
        job, self._job = self._job, 0
        if job:
            win32.CloseHandle(job)

    def _limit(self, flags: int) -> None:
        limits = win32.JobLimits(flags=flags)
        win32.checked(
            win32.SetInformationJobObject(self._job, _EXTENDED_LIMITS, byref(limits), sizeof(limits))
        )

    def _pids(self) -> list[int]:
        found = win32.JobProcesses()
        if self._job:  # no handle would mean the job that this process is in
            win32.QueryInformationJobObject(self._job, _PROCESS_LIST, byref(found), sizeof(found), None)
        return [pid for pid in found.pids[: found.listed] if pid != os.getpid()]

    def _pids_except(self, spared: Collection[int]) -> list[int]:
        """Nor those that descend from a spared process that still runs."""
        pids = self._pids()
        kept = set(pids).intersection(spared)
        parents = {pid: _parent_of(pid) for pid in pids if kept and pid not in kept}
        while heirs := {pid for pid, parent in parents.items() if parent in kept} - kept:
            kept |= heirs
        return [pid for pid in pids if pid not in kept]

    def _end(self, spared: Collection[int]) -> Ended:
        names: dict[int, str] = {}
        deadline = time.monotonic() + ENDING_SECONDS
        while (living := self._pids_except(spared)) and time.monotonic() < deadline:
            with contextlib.ExitStack() as afterwards:
                for pid in living:
                    with contextlib.suppress(OSError):
                        process = afterwards.enter_context(
                            win32.opened(pid, _TERMINATE | _QUERY | _SYNCHRONIZE)
                        )
                        if self._holds(process):  # or it has ended, and a stranger has its pid
                            names.setdefault(pid, _name_of(process))
                            win32.TerminateProcess(process, 1)
                            afterwards.callback(win32.WaitForSingleObject, process, 1000)
            time.sleep(0.005)
        found = [name for name in names.values() if name.lower() != "conhost.exe"]
        return Ended(found, [names.get(pid, str(pid)) for pid in living])

    def _holds(self, process: int) -> bool:
        inside = wintypes.BOOL()
        return bool(win32.IsProcessInJob(process, self._job, byref(inside)) and inside)


@contextlib.contextmanager
def start_tree(
    command: Sequence[str], **options: Any
) -> Iterator[tuple["subprocess.Popen[Any]", ProcessTree]]:
    """Start a program with `Popen`'s options, out of reach of Ctrl-C. Its tree ends with the block."""
    with contextlib.closing(ProcessTree(0, uuid.uuid4().hex)) as tree:
        tree._limit(_KILL_ON_JOB_CLOSE)
        # Suspended, so that it starts nothing before it is in the job.
        flags = _CREATE_SUSPENDED | subprocess.CREATE_NO_WINDOW
        process = subprocess.Popen(command, creationflags=flags, **options)
        try:
            with win32.opened(process.pid, _TERMINATE | _SET_QUOTA | _SUSPEND_RESUME) as handle:
                win32.checked(win32.AssignProcessToJobObject(tree._job, handle))
                win32.NtResumeProcess(handle)
            yield process, tree
        finally:
            if not tree.end().survivors:
                process.kill()  # if it never got into the job
                process.wait()


@contextlib.contextmanager
def keeping_descendants() -> Iterator[None]:
    """Whatever this process starts meanwhile can be found again, and ends if this process is killed."""
    _own_tree()._limit(_BREAKAWAY_OK | _KILL_ON_JOB_CLOSE)
    try:
        yield
    finally:
        _own_tree()._limit(_BREAKAWAY_OK)


def children() -> frozenset[int]:
    """Quick enough to call before every step."""
    pids = frozenset(_own_tree()._pids())
    for pid in pids:
        _reserve(pid)
    return pids


def end_children(spared: Collection[int]) -> Ended:
    """End what this process has started, but for `spared`, which `children` gave earlier."""
    return _own_tree()._end(spared)


@functools.cache
def _own_tree() -> ProcessTree:
    """A process can never leave a job, so it has one for life."""
    tree = ProcessTree(os.getpid())
    win32.checked(win32.AssignProcessToJobObject(tree._job, win32.GetCurrentProcess()))
    return tree


@functools.cache
def _reserve(pid: int) -> None:
    """Windows soon reuses a pid to which no handle is open, and a flasher that got it would be spared."""
    win32.OpenProcess(_SYNCHRONIZE, False, pid)


def _parent_of(pid: int) -> int:
    """0 if it is not known."""
    facts = win32.ProcessFacts()
    with contextlib.suppress(OSError), win32.opened(pid, _QUERY) as process:
        win32.NtQueryInformationProcess(process, _BASIC_FACTS, byref(facts), sizeof(facts), None)
    return int(facts.parent)


def _name_of(process: int) -> str:
    path = ctypes.create_unicode_buffer(32768)
    win32.QueryFullProcessImageName(process, 0, path, byref(wintypes.DWORD(len(path))))
    return Path(path.value).name or "a program"
