"""Starts Python processes on Windows, each with a hidden console of its own.

`multiprocessing` alone would share ours, with its Ctrl-C, its closing and its standard streams.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing import context, reduction, spawn
from typing import Any, cast

assert sys.platform == "win32"

import _winapi  # noqa: E402
import msvcrt  # noqa: E402

from pytest_devices._common.system import win32  # noqa: E402


def process_context(preload: list[str]) -> context.SpawnContext:
    """Makes clean processes as fast as the system can. Windows cannot fork, so each imports for itself."""
    return _Context()


def leave_terminal() -> None:
    """For a process from `process_context`: no key and no closed window reaches it from now on."""
    # It never had our console. A tool that it starts can still send Ctrl-Break to the hidden one.
    signal.signal(signal.SIGBREAK, lambda *_: None)


def start_survivor(arguments: Sequence[str], output: int) -> "subprocess.Popen[bytes]":
    """Start a Python that outlives this process and its terminal, with a pipe to its standard input."""
    streams = {"bufsize": 0, "stdin": subprocess.PIPE, "stdout": output, "stderr": output}
    try:
        survivor = _start_python(arguments, subprocess.CREATE_BREAKAWAY_FROM_JOB, **streams)
    except PermissionError:  # from a job that lets nothing leave it
        survivor = _start_python(arguments, 0, **streams)
    # Windows soon reuses a pid to which no handle is open, and the run that got ours would be ended.
    with contextlib.suppress(OSError), win32.opened(survivor.pid, _winapi.PROCESS_DUP_HANDLE) as holder:
        reduction.duplicate(_winapi.GetCurrentProcess(), holder)
    return survivor


def _start_python(arguments: Sequence[str], flags: int, **options: Any) -> "subprocess.Popen[bytes]":
    # A virtual environment's python.exe only launches the real one, whose pid and handles we need.
    python, environment = getattr(sys, "_base_executable", sys.executable), dict(os.environ)
    if python != sys.executable:
        environment["__PYVENV_LAUNCHER__"] = sys.executable
    flags |= subprocess.CREATE_NO_WINDOW
    return subprocess.Popen([python, *arguments], env=environment, creationflags=flags, **options)


class _Child:
    """What `multiprocessing` needs of a started process."""

    def __init__(self, process: context.SpawnProcess) -> None:
        # The child takes the reading end from us, and with it what to run.
        reading, writing = _winapi.CreatePipe(None, 1 << 20)
        with os.fdopen(msvcrt.open_osfhandle(writing, 0), "wb") as pipe:
            command = spawn.get_command_line(parent_pid=os.getpid(), pipe_handle=reading)
            nowhere = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            self._process = _start_python(command[1:], 0, **nowhere)
            self.pid, self.poll = self._process.pid, self._process.poll
            self.kill = self.terminate = self._process.kill
            self.sentinel = _winapi.OpenProcess(_winapi.PROCESS_ALL_ACCESS, False, self.pid)
            self._reading = reading
            context.set_spawning_popen(cast(Any, self))
            try:
                reduction.dump(spawn.get_preparation_data(process.name), pipe)
                reduction.dump(process, pipe)
            finally:
                context.set_spawning_popen(None)

    def duplicate_for_child(self, handle: int) -> int:
        return reduction.duplicate(handle, self.sentinel)

    def wait(self, timeout: float | None = None) -> int | None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout)
        return self._process.returncode

    def close(self) -> None:
        _winapi.CloseHandle(self.sentinel)
        _winapi.CloseHandle(self._reading)


class _Process(context.SpawnProcess):
    _Popen: Any = staticmethod(_Child)


class _Context(context.SpawnContext):
    Process = _Process
