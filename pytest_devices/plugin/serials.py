"""The `serials` fixture."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pytest_devices.errors import ConfigError, InvalidValueError, NotWrittenError, UnitError
from pytest_devices.plugin.run import Run
from pytest_devices.ports.trace import Entry
from pytest_devices.records.evidence import Problem
from pytest_devices.records.model import ClaimRecord
from pytest_devices.records.numbers import identity_of
from pytest_devices.serials.claim import Claim


class _Block:
    """What happened while a claim's block ran, as far as it bears on where the number may be."""

    def __init__(self, claim: Claim, power: str | None) -> None:
        self.claim = claim
        #: The other claims that were open at some time during the block.
        self.others: list[Claim] = []
        self._power = power
        self._devices: set[str] = set()
        self._mention = re.compile(rf"(?<!\w){re.escape(str(claim.number))}(?!\w)")
        #: The devices that the trace shows being sent the number.
        self._told: set[str] = set()

    def __call__(self, entry: Entry) -> None:
        if entry["kind"] in ("tx", "note") and entry["device"]:
            self._devices.add(entry["device"])
            sent = bytes.fromhex(entry.get("hex", "")).decode("ascii", errors="replace")
            if self._mention.search(f"{entry['meaning']} {sent}"):
                self._told.add(entry["device"])

    def is_proven_unwritten(self, error: NotWrittenError | InvalidValueError) -> bool:
        """An error proves something of one number in one device. In any doubt of which, it proves nothing."""
        if isinstance(error, InvalidValueError):
            return not self._devices and bool(self._mention.search(str(error)))
        if len(self._told - {self._power}) > 1 or len(self._devices - {self._power}) > 1 + len(self.others):
            return False
        if error.number is not None:
            return identity_of(error.number) == identity_of(self.claim.number)
        return all(other.state == "confirmed" for other in self.others)


class Serials:
    def __init__(self, run: Run) -> None:
        self._run = run

    @contextmanager
    def claim(self, pool: str) -> Iterator[Claim]:
        """Take the pool's next number. It is on disk before the block starts."""
        self._refuse_unsafe_claim()
        claim = self._take(pool)
        with self._watching(claim) as block:
            try:
                yield claim
            except (NotWrittenError, InvalidValueError) as error:
                if claim.state == "in_doubt" and block.is_proven_unwritten(error):
                    claim.release(str(error))
                raise
            finally:
                if claim.state == "in_doubt":
                    self._run.warn(
                        f"The number {claim.number} is in doubt and will not be given out again. Set this "
                        "unit aside until `pytest-devices serials` has resolved it."
                    )
        if claim.state == "in_doubt":
            raise ConfigError(f"The plan left the number {claim.number} unconfirmed. Call claim.confirm().")

    def keep(self, pool: str, number: int | str) -> None:
        """Register a number that the unit arrived with. It fails if the ledger gave it to another unit."""
        run = self._run
        run.note_claim(ClaimRecord(pool=pool, number=number, state="kept"))
        run.note_serial(number)
        if run.options.replay or run.record.golden:
            return
        arrival = run.store.ledger.observe(pool, number, run_id=run.record.id, label=run.record.label)
        if arrival.verdict == "duplicate":
            run.report(Problem("fail", "unit", arrival.message))
            raise UnitError(arrival.message)
        if arrival.verdict != "own":
            run.warn(arrival.message)

    def _refuse_unsafe_claim(self) -> None:
        run = self._run
        if run.station.emulated and run.station.has_real_devices:
            raise ConfigError(
                "This run mixes real and emulated devices. It may not use a real number, and a practice "
                "one could end up in a real unit. Give every device a real port, or use --station-emulate."
            )
        run.check_claim()

    def _take(self, pool: str) -> Claim:
        run = self._run
        taken: list[Claim] = []

        def from_ledger() -> int | str:
            if run.options.replay:
                raise ConfigError(
                    f"The recorded run claimed no number from '{pool}' here, so none can be replayed."
                )
            taken.append(run.store.ledger.claim(pool, run_id=run.record.id, label=run.record.label))
            return taken[0].number

        number = run.trace.recall(run.bench.now(), "serials", pool, from_ledger)
        claim = taken[0] if taken else Claim(ClaimRecord(pool=pool, number=number, state="in_doubt"))
        claim._listeners.append(lambda ending, _: run.note_serial(number if ending == "confirmed" else None))
        run.note_claim(claim._record)
        return claim

    @contextmanager
    def _watching(self, claim: Claim) -> Iterator[_Block]:
        # The blocks are found among the trace's listeners, which outlive any one step's fixture.
        power, listeners = self._run.station.document.power, self._run.trace.listeners
        block = _Block(claim, power.device if power else None)
        for other in [each for each in listeners if isinstance(each, _Block)]:
            other.others.append(claim)
            block.others.append(other.claim)
        listeners.append(block)
        try:
            yield block
        finally:
            listeners.remove(block)
