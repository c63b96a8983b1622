"""python -m benchmarks.speed [CASE ...]: prints a table, and exits with 1 if a target is missed."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import cdm, cold, history, line, wires

_CASES = [
    *(wires.p900, wires.modbus, wires.da07, wires.awp300, cdm.cdm),
    *(line.verdict, cold.cold, line.slots, cold.unrelated, cold.scaling),
    *(history.quality, history.routes, history.exports),
]


def main():
    cases = {case.__name__: case for case in _CASES}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(cases)}")
    parser.add_argument("--openhtf", default=sys.executable, metavar="PYTHON", help="one that has OpenHTF")
    parser.add_argument("--databases", type=Path, metavar="FOLDER", help="keep the large ones here (7 GB)")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"there is no case {', '.join(unknown)}. Choose from: {', '.join(cases)}")
    if sys.platform != "linux":
        parser.error("this needs Linux, for its ptys and its count of memory")
    print("| Work | Measured | Target | Result |\n|---|---|---|---|")
    missed = False
    for name in options.cases or cases:
        with tempfile.TemporaryDirectory(prefix="pytest-devices-speed-") as folder:
            for row in cases[name](Path(folder), options):
                print(row, flush=True)
                missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
