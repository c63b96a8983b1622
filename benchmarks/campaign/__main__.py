"""python -m benchmarks.campaign: exits with 1 on any finding, or a yield below the required one."""

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from rich.console import Console
from rich.progress import track

from benchmarks.campaign.judge import KINDS, REQUIRED_YIELD, Result, judge_numbers, light_yield
from benchmarks.campaign.running import run_units
from benchmarks.campaign.units import STYLES, copy_project, draw, station_names

#: Each is a plan, some of its text, and what to put in its place.
SABOTAGE = {
    "no-limit": ("test_dtcp24m_eol.py", ", low=low, high=high", ""),
    "no-read-back": ("sdk_eol.py", "heater.burn_serial(claim.number)\n        assert", "_ ="),
    "careless-release": (
        "test_cdm_eol.py",
        "            except ReadBackError:\n",
        "            except ReplyError:\n                claim.release()\n                raise\n"
        "            except ReadBackError:\n",
    ),
}
_SHOWN = 40


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    parser.add_argument("--units", type=int, default=10_800)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--station", action="append", choices=station_names(), help="only these")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--only", type=int, action="append", help="run only this unit of the draw")
    parser.add_argument("--light", action="store_true", help="run only the units that count towards yield")
    parser.add_argument("--keep", type=Path, help="a new folder, in which every run's trace is kept")
    parser.add_argument(
        "--sabotage", choices=SABOTAGE, action="append", help="break a plan, to try the judge"
    )
    options = parser.parse_args()
    if sys.platform == "win32":
        parser.error("the campaign forks, which Windows cannot")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already")
    return options


def _sabotage(project: Path, name: str) -> None:
    file, old, new = SABOTAGE[name]
    for plan in (project / "test_plans").glob(f"{Path(file).stem}*.py"):
        text = plan.read_text(encoding="utf-8")
        if old not in text:
            sys.exit(f"{file} has changed, so the sabotage '{name}' no longer fits it.")
        plan.write_text(text.replace(old, new), encoding="utf-8")


def _row(name: str, results: list[Result]) -> str:
    outcomes = Counter(each.outcome for each in results)
    passed, counted, doubtful = light_yield(results)
    cells = [
        name,
        len(results),
        sum(bool(each.unit.defects) for each in results),
        *(outcomes[each] for each in ("pass", "fail", "error")),
        f"{passed} of {counted}",
        doubtful,
        f"{max(each.cycle_time for each in results):.0f} s",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def _report(results: list[Result]) -> bool:
    """Print the figures, and say whether all is as required."""
    names = sorted({each.unit.setup.station for each in results})
    groups = {name: [each for each in results if each.unit.setup.station == name] for name in names}
    print("| Station | Units | Defective | Pass | Fail | Error | Light: pass | Light: in doubt | Longest |")
    print(f"|{'---|' * 9}")
    styles = {style: [each for each in results if each.unit.setup.style == style] for style in STYLES}
    for name, group in (*groups.items(), *styles.items(), ("all", results)):
        if group:
            print(_row(name, group))
    print(f"\n{sum(len(each.holds) for each in results)} units took a serial number.")
    for kind in KINDS:
        found = [each for each in results if any(kind == seen for seen, _ in each.findings)]
        print(f"{kind}: {len(found)}")
        for each in found[:_SHOWN]:
            print(f"  {each.unit}\n    {'; '.join(text for seen, text in each.findings if seen == kind)}")
    lost = [each for each in results if each.unit.light and each.outcome != "pass" and not each.in_doubt]
    print(f"good units lost on a light line: {len(lost)}")
    for each in lost[:_SHOWN]:
        print(f"  {each.unit}\n    {each.reason}")
    yields = {name: light_yield(group) for name, group in groups.items()}
    low = [name for name, (passed, counted, _) in yields.items() if passed < REQUIRED_YIELD * counted]
    print(f"yield below {REQUIRED_YIELD:.0%}: {', '.join(low) or 'none'}")
    return not low and not any(each.findings for each in results)


def main() -> int:
    options, began = _options(), time.perf_counter()
    scratch = contextlib.nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory()
    with scratch as folder:
        project = Path(folder).resolve()
        copy_project(project)
        for name in options.sabotage or ():
            _sabotage(project, name)
        units = draw(project, options.station or station_names(), options.units, options.seed)
        units = [each for each in units if not options.only or each.number in options.only]
        units = [each for each in units if each.light or not options.light]
        if not units:
            sys.exit("The draw has no such unit. Check --units, --only and --light.")
        running = run_units(project, units, options.workers, keep=bool(options.keep))
        # With no thread to refresh it, as the workers are forked meanwhile.
        bar = {"console": Console(stderr=True), "auto_refresh": False, "disable": not sys.stderr.isatty()}
        results = sorted(track(running, "Testing", len(units), **bar), key=lambda each: each.unit.number)
    judge_numbers(results)
    clean = _report(results)
    print(f"{sum(os.times()[:4]):.0f} s of CPU, {time.perf_counter() - began:.0f} s in all")
    return 0 if clean else 1


if __name__ == "__main__":
    sys.exit(main())
