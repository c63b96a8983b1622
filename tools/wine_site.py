"""Works round Wine 8 in every Python process. `winpy.sh` installs it as `sitecustomize`."""

import _winapi
import os

_INTERNAL_ERROR, _TIMED_OUT = 1359, 1460
_create_process = _winapi.CreateProcess


def _create_process_patiently(*arguments: object) -> object:
    """Wine gives this error when its own loader has died, before any of the program has run."""
    try:
        return _create_process(*arguments)
    except OSError as error:
        if error.winerror != _INTERNAL_ERROR:
            raise
    return _create_process(*arguments)


_winapi.CreateProcess = _create_process_patiently
del _winapi.CopyFile2  # Wine 8 lacks it, and shutil can do without

if any(name.startswith("WINPY_COM") for name in os.environ):
    from serial import win32

    # Wine reports a serial read that times out as an error, where Windows reports success.
    _result = win32.GetOverlappedResult
    win32.GetOverlappedResult = lambda *args: _result(*args) or win32.GetLastError() == _TIMED_OUT
