"""OpenHTF's warm loop: for each line of input, tests a unit and prints the seconds that it took."""

import sys
import time
from pathlib import Path

import openhtf
from openhtf.output.callbacks.json_factory import OutputToJSON
from openhtf.util import console_output


def make_phase(step):
    names = [f"v{step}_{each}" for each in range(5)]

    @openhtf.PhaseOptions(name=f"test_{step}")
    @openhtf.measures(*(openhtf.Measurement(name).in_range(3.0, 3.6).with_units("V") for name in names))
    def phase(test):
        for name in names:
            test.measurements[name] = 3.3

    return phase


console_output.CLI_QUIET = True
test = openhtf.Test(*map(make_phase, range(50)))
test.add_output_callbacks(OutputToJSON("{dut_id}.json"))
for label in sys.stdin:
    began = time.perf_counter()
    assert test.execute(test_start=lambda label=label: label.strip())
    print(time.perf_counter() - began, flush=True)
    assert "v49_4" in Path(f"{label.strip()}.json").read_text()
