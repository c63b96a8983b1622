"""python -m benchmarks.fuzz [TARGET ...]: a parser may raise a DevicesError, and nothing else.

It needs `pip install atheris`. Each kind of crash is shown once, with its shortest input.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from pytest_devices.errors import DevicesError

# Byte by byte, a fuzzer seldom turns one valid value of JSON, TOML or CSV into another.
_VALUE = re.compile(rb"""(?<=[:=,;>\[]) ?("[^"\n]*"|'[^'\n]*'|\[[^\[\]\n]*\]|[-\w.]+)""")
_ODD_VALUES = [
    *rb"null true 0 -1 0.5 1e999 1e308 nan NaN inf Infinity".split(),
    *rb'[] [[]] [1] {} "" "\u0000" "\ud800" "{" "("'.split(),
    *(b"1979-05-27", b"9" * 30, b"9" * 400, b"9" * 5000, b"0x" + b"F" * 4000, b"[" * 600 + b"]" * 600),
    *(b'"a{99999999999999999999}"', b'"%s"' % (b"(" * 600), b'"%s"' % (b"9" * 5000), '"²"'.encode()),
]


def _targets():
    from benchmarks.fuzz import files, wires

    return {target.__name__: (target, seeds) for target, seeds in (wires.TARGETS | files.TARGETS).items()}


def _fuzz(name: str, seconds: int, seed: int, folder: Path) -> None:
    """In a process of its own, which libFuzzer ends."""
    import atheris

    with atheris.instrument_imports(include=["pytest_devices"]):
        target, seeds = _targets()[name]
        for each in seeds:  # device types are imported on first use
            _crash_of(target, each)
    (corpus := folder / "corpus").mkdir()
    for index, each in enumerate(seeds):
        (corpus / str(index)).write_bytes(each)
    crashes = {}

    def test(data: bytes) -> None:
        if crash := _crash_of(target, data):
            place, error = crash
            if place not in crashes or len(data) < crashes[place][0]:
                crashes[place] = len(data), error, data.hex()
                (folder / "crashes.json").write_text(json.dumps(crashes))

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        dice = random.Random(seed)
        if dice.random() < 0.3 and (found := list(_VALUE.finditer(data))):
            start, end = dice.choice(found).span(1)
            return (data[:start] + dice.choice(_ODD_VALUES) + data[end:])[:longest]
        return atheris.Mutate(data, longest)

    longest = 8192 if target.__module__.endswith("files") else 600
    options = [f"-max_total_time={seconds}", f"-seed={seed}", f"-max_len={longest}", "-timeout=10"]
    options += [f"-artifact_prefix={folder}/stuck-", "-print_final_stats=1", str(corpus)]
    atheris.Setup([name, *options], test, custom_mutator=mutate)
    atheris.Fuzz()


def _crash_of(target, data: bytes) -> tuple[str, str] | None:
    try:
        target(data)
    except DevicesError:
        pass
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [each for each in frames if "pytest_devices" in Path(each.filename).parts] or frames
        return f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}", str(error)[:200]
    return None


def _run(name: str, options: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        command = [sys.executable, "-m", "benchmarks.fuzz", name, f"--inside={folder}"]
        command += [f"--seconds={options.seconds}", f"--seed={options.seed}"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        runs = re.search(r"number_of_executed_units: (\d+)", done.stderr)
        crashes = json.loads(path.read_text()) if (path := folder / "crashes.json").exists() else {}
        print(f"{name}: {int(runs[1]) if runs else 0:,} inputs, {len(crashes)} kinds of crash", flush=True)
        for place, (_, error, data) in crashes.items():
            print(f"  {place}: {error!a}\n    {bytes.fromhex(data)!r}")
        for path in folder.glob("stuck-*"):
            print(f"  hung or ran out of memory on {path.read_bytes()!r}")
        if done.returncode:
            print(done.stderr[-1500:])
        return not crashes and not done.returncode


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=15, help="for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        tempfile.tempdir = str(options.inside)  # libFuzzer runs no exit handler
        _fuzz(options.targets[0], options.seconds, options.seed, options.inside)
    names = list(_targets())
    if unknown := set(options.targets) - set(names):
        parser.error(f"there is no target {', '.join(unknown)}. Choose from: {', '.join(names)}")
    clean = [_run(name, options) for name in options.targets or names]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
