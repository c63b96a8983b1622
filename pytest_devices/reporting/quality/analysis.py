"""Reads the chosen runs once, and works out everything that the page and the summary say."""

from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, islice
from typing import NamedTuple

from pytest_devices.reporting.quality.charts import in_order
from pytest_devices.reporting.quality.comparison import FALSE_ALARM, Suspect, yield_suspects
from pytest_devices.reporting.quality.samples import Samples
from pytest_devices.reporting.quality.statistics import quantile
from pytest_devices.reporting.quality.studies import Studier, Study
from pytest_devices.reporting.quality.timeline import Timeline
from pytest_devices.reporting.quality.units import JUDGED, Place, Unit, Units, Yield, yield_of
from pytest_devices.store.database import Database
from pytest_devices.store.queries import NumericRun, RunFilter, count_outcomes, numeric_runs

_BATCH = 500
_VERDICT_ORDER = ("not capable", "marginal", "capable", "too few", "exact value", "no variation", "no limits")


class CycleTime(NamedTuple):
    """Of runs that passed: a failure stops early."""

    median: float
    p95: float


@dataclass
class Tally:
    """The figures of a slot, a station, a product or the whole line."""

    yields: Yield
    cycle_time: CycleTime | None
    #: Errors, aborts and incomplete runs.
    unjudged: int


@dataclass
class Product:
    name: str
    tally: Tally
    #: By station and slot. A slot of None is the whole station.
    fixtures: dict[tuple[str, str | None], Tally]
    suspects: list[Suspect]


@dataclass
class Analysis:
    where: RunFilter
    outcomes: Counter[str]
    total: Tally
    #: The most units first.
    products: list[Product]
    #: The most worrying first.
    studies: list[Study]
    timeline: Timeline
    #: When each unit was first tested, for a study's owners.
    times: "array[float]"
    #: The step, or else the reason, of each run that was not judged, with its outcome.
    interruptions: Counter[tuple[str, str]]
    foreign_retests: int
    #: Runs that match the filter, but are real on an emulated page or emulated on a real one.
    other_mode: int
    regression: int


@dataclass
class _Reading:
    units: Units
    samples: Samples = field(default_factory=Samples)
    timeline: Timeline = field(default_factory=Timeline)
    times: "array[float]" = field(default_factory=lambda: array("d"))
    outcomes: Counter[str] = field(default_factory=Counter)
    interruptions: Counter[tuple[str, str]] = field(default_factory=Counter)
    unjudged: Counter[Place] = field(default_factory=Counter)
    cycle_times: dict[Place, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, numeric: NumericRun) -> Unit | None:
        run = numeric.run
        started = datetime.fromisoformat(run.started).timestamp()
        self.outcomes[run.outcome] += 1
        if run.outcome not in JUDGED:
            self.unjudged[self.units.place_of(run)] += 1
            self.interruptions[run.outcome, run.reason.partition("\n")[0][:200] or run.failed_step or ""] += 1
            self.timeline.add(started, run.cycle_time, None)
            return None
        if run.outcome == "pass":
            self.cycle_times[self.units.place_of(run)].append(run.cycle_time)
        unit = self.units.add(run)
        self.timeline.add(started, run.cycle_time, 2 if unit is None else int(run.outcome == "fail"))
        if unit:
            self.samples.add(numeric, len(self.times))
            self.times.append(started)
        return unit


def analyse(database: Database, run_filter: RunFilter) -> Analysis:
    where = replace(run_filter, emulated=bool(run_filter.emulated), kind="production")
    reading = _Reading(Units(database, where))
    stream = map(reading.units.stages.named, numeric_runs(database, where))
    while batch := list(islice(stream, _BATCH)):
        reading.units.prepare([each.run for each in batch])
        failed = [each.run.id for each in batch if (unit := reading.add(each)) and unit.failure]
        reading.samples.flush()
        reading.samples.count_not_numbers(database, failed, reading.units.stages)

    by_place: dict[Place, list[Unit]] = {place: [] for place in (*reading.unjudged, *reading.cycle_times)}
    for unit in reading.units.chosen:
        by_place.setdefault(unit.place, []).append(unit)
    by_product: dict[str, list[Place]] = defaultdict(list)
    for place in sorted(by_place, key=in_order):
        by_product[place.product].append(place)
    # Half of the allowance goes to yields, and half to the shift and the scatter of each measurement.
    groups = {name: len(each) + len({place.station for place in each}) for name, each in by_product.items()}
    yield_alpha = FALSE_ALARM / 2 / max(sum(groups.values()), 1)
    value_alpha = FALSE_ALARM / 4 / max(sum(groups[name.product] for name in reading.samples.by_name), 1)
    products = [
        _product(reading, {place: by_place[place] for place in places}, yield_alpha)
        for places in by_product.values()
    ]
    return Analysis(
        where=where,
        outcomes=reading.outcomes,
        total=_tally(reading, by_place),
        products=sorted(products, key=lambda each: (-each.tally.yields.units, each.name)),
        studies=_studies(reading, value_alpha),
        timeline=reading.timeline,
        times=reading.times,
        interruptions=reading.interruptions,
        foreign_retests=reading.units.foreign_retests,
        other_mode=sum(count_outcomes(database, replace(where, emulated=not where.emulated)).values()),
        regression=sum(count_outcomes(database, replace(where, kind="regression")).values()),
    )


def _tally(reading: _Reading, units: dict[Place, list[Unit]]) -> Tally:
    times = sorted(chain(*(reading.cycle_times.get(place, ()) for place in units)))
    return Tally(
        yield_of(chain(*units.values())),
        CycleTime(quantile(times, 0.5), quantile(times, 0.95)) if times else None,
        sum(reading.unjudged[place] for place in units),
    )


def _product(reading: _Reading, units: dict[Place, list[Unit]], alpha: float) -> Product:
    fixtures: dict[tuple[str, str | None], Tally] = {}
    for station in dict.fromkeys(place.station for place in units):
        slots = {place: each for place, each in units.items() if place.station == station}
        fixtures[station, None] = _tally(reading, slots)
        if any(place.slot for place in slots):
            fixtures |= {
                (station, place.slot): _tally(reading, {place: each}) for place, each in slots.items()
            }
    return Product(next(iter(units)).product, _tally(reading, units), fixtures, yield_suspects(units, alpha))


def _studies(reading: _Reading, alpha: float) -> list[Study]:
    studier, samples = Studier(reading.units.chosen, alpha), reading.samples
    versions: dict[tuple[object, ...], list[Study]] = defaultdict(list)
    for name, sample in samples.by_name.items():
        versions[name._replace(unit="")] += studier.studies(name, sample)
    for studies in versions.values():
        newest = max(studies, key=lambda each: each.last_owner)
        newest.not_numbers = samples.not_numbers[newest.name[:4]]
        for study in studies:
            # Limits that are in use side by side, such as one set at each station, are all current.
            study.superseded = any(study.last_owner < other.first_owner for other in studies)
    return sorted(chain(*versions.values()), key=_worry)


def _worry(study: Study) -> tuple[object, ...]:
    trouble = study.suspects or study.outside or study.not_numbers or (study.unstable and study.has_limits)
    trouble = trouble or study.verdict in _VERDICT_ORDER[:2]
    return (
        study.superseded,
        not trouble,
        _VERDICT_ORDER.index(study.verdict),
        study.ppk or 0.0,
        not study.sigma,
    )
