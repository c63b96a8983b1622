"""python -m benchmarks.fuzz [TARGET ...]: a parser may raise a DevicesError, and nothing else.

It needs `pip install atheris`. Each kind of crash is shown once, with its shortest input. An input that
takes more than two seconds of CPU time counts as a crash.
"""

import argparse
import itertools
import json
import os
import random
import re
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import atheris

from pytest_devices.errors import DevicesError

# Byte by byte, a fuzzer seldom turns one valid value of JSON, TOML or CSV into another.
_VALUE = re.compile(rb"""(?<=[:=,;>\[]) ?("[^"\n]*"|'[^'\n]*'|\[[^\[\]\n]*\]|[-\w.]+)""")
_ODD_VALUES = [
    *rb"null true 0 -1 0.5 1e999 1e308 nan NaN inf Infinity".split(),
    *rb'[] [[]] [1] {} "" "\u0000" "\ud800" "{" "(" "99999999" "-1"'.split(),
    *(b"1979-05-27", b"9" * 30, b"9" * 400, b"9" * 5000, b"0x" + b"F" * 4000, b"[" * 600 + b"]" * 600),
    *(b'"a{99999999999999999999}"', b'"%s"' % (b"(" * 600), b'"%s"' % (b"9" * 5000), '"²"'.encode()),
]
_SLOW_SECONDS = 2.0


class TooSlow(BaseException):
    """No `Exception`, so that no parser takes it for a damaged file."""


def _too_slow(*_) -> None:
    raise TooSlow(f"more than {_SLOW_SECONDS:g} s of CPU time")


def _targets():
    """Each by its name, with its seeds and the length of its longest input."""
    with atheris.instrument_imports(include=["pytest_devices"]):
        from benchmarks.fuzz import files, sheets, texts, wires

        targets = {
            target.__name__: (target, seeds, module.LONGEST)
            for module in (sheets, texts, wires, files)
            for target, seeds in module.TARGETS.items()
        }
        with tempfile.TemporaryDirectory() as tempfile.tempdir:
            for target, seeds, _ in targets.values():
                for each in seeds:  # device types and readers are imported on first use
                    _crash_of(target, each)
        tempfile.tempdir = None
    return targets


def _fuzz(target, seeds: list[bytes], longest: int, options: argparse.Namespace, folder: Path) -> None:
    """In a process of its own, which ends here."""
    (corpus := folder / "corpus").mkdir()
    for index, each in enumerate(seeds):
        (corpus / str(index)).write_bytes(each)
    crashes, inputs = {}, itertools.count()

    def test(data: bytes) -> None:
        tried = next(inputs)
        if time.process_time() > options.seconds:
            (folder / "inputs").write_text(str(tried))
            os._exit(0)
        if crash := _crash_of(target, data, _SLOW_SECONDS):
            place, error = crash
            if place not in crashes or len(data) < crashes[place][0]:
                crashes[place] = len(data), error, data.hex()
                (folder / "crashes.json").write_text(json.dumps(crashes))

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        dice = random.Random(seed)
        if dice.random() < 0.3 and (found := list(_VALUE.finditer(data))):
            start, end = dice.choice(found).span(1)
            return (data[:start] + dice.choice(_ODD_VALUES) + data[end:])[:longest]
        if dice.random() < 0.02 and data:  # a long run of one piece is what slows a regular expression
            at = dice.randrange(len(data))
            piece = data[at : at + dice.randint(1, 6)]
            run = piece * (dice.choice((40, 180, longest - len(data))) // len(piece))
            return (data[:at] + run + data[at:])[:longest]
        return atheris.Mutate(data, longest)

    # libFuzzer's own limits are by the wall clock, which a busy computer would trip.
    flags = [f"-seed={options.seed}", f"-max_len={longest}", "-timeout=3600", "-report_slow_units=3600"]
    flags += [f"-artifact_prefix={folder}/stuck-", str(corpus)]
    signal.signal(signal.SIGVTALRM, _too_slow)
    atheris.Setup([target.__name__, *flags], test, custom_mutator=mutate)
    atheris.Fuzz()


def _crash_of(target, data: bytes, seconds: float = 0.0) -> tuple[str, str] | None:
    try:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
            target(data)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    except DevicesError:
        pass
    except (Exception, TooSlow) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [each for each in frames if "pytest_devices" in Path(each.filename).parts] or frames
        return f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}", str(error)[:200]
    return None


def _run(name: str, target: tuple, options: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder, began = Path(scratch), time.monotonic()
        if not (child := os.fork()):
            try:
                os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT), 2)
                tempfile.tempdir = scratch
                _fuzz(*target, options, folder)
            finally:
                traceback.print_exc()
                os._exit(1)
        _, status, usage = os.wait4(child, 0)
        log = (folder / "log").read_text(errors="replace")
        inputs = int(path.read_text()) if (path := folder / "inputs").exists() else 0
        crashes = json.loads(path.read_text()) if (path := folder / "crashes.json").exists() else {}
        print(
            f"{name}: {time.monotonic() - began:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU time, "
            f"{inputs:,} inputs, {len(crashes)} kinds of crash"
        )
        for place, (_, error, data) in crashes.items():
            print(f"  {place}: {error!a}\n    {bytes.fromhex(data)!r}")
        for path in folder.glob("stuck-*"):
            print(f"  hung or ran out of memory on {path.read_bytes()!r}")
        if status:
            print(log[-1500:])
        sys.stdout.flush()
        return not crashes and not status


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=15, help="of CPU time, for each target")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    targets = _targets()
    if unknown := set(options.targets) - set(targets):
        parser.error(f"there is no target {', '.join(unknown)}. Choose from: {', '.join(targets)}")
    clean = [_run(name, targets[name], options) for name in options.targets or targets]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
