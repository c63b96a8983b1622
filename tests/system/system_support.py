"""A stand-in for a flasher, which shows whether it is still alive by holding a lock."""

import sys
import time

import filelock

#: Seconds after which something has hung. Under Wine, on a busy computer, a line takes minutes to start.
HUNG = 400

# It ignores a polite request to stop. Given a depth, it is a script that starts the next in a session of its
# own, and the one above the last ends at once, which leaves an orphan outside the process group.
FLASHER = """
import os, signal, subprocess, sys, time
name, depth = sys.argv[1], int(sys.argv[2])
if depth:
    subprocess.Popen([sys.executable, "-S", __file__, name, str(depth - 1)], start_new_session=True)
    time.sleep(0 if depth == 1 else 600)
    sys.exit()
signal.signal(signal.SIGTERM, signal.SIG_IGN)
signal.signal(signal.SIGINT, signal.SIG_IGN)
held = os.open(name + ".lock", os.O_RDWR | os.O_CREAT)
if os.name == "nt":
    import msvcrt
    msvcrt.locking(held, msvcrt.LK_LOCK, 1)
else:
    import fcntl
    fcntl.flock(held, fcntl.LOCK_EX)
open(name + ".started", "w").close()
time.sleep(600)
"""


def flasher_command(folder, name="flasher", depth=0):
    (folder / "flasher.py").write_text(FLASHER)
    return [sys.executable, "-S", str(folder / "flasher.py"), str(folder / name), str(depth)]


def eventually(look, seconds=HUNG):
    deadline = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return seen


def wait_for(path):
    eventually(path.exists)


def is_flashing(folder, name="flasher"):
    try:
        with filelock.FileLock(folder / f"{name}.lock", timeout=0):
            return False
    except filelock.Timeout:
        return True
