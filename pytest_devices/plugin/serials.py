"""The `serials` fixture."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pytest_devices.errors import ConfigError, InvalidValueError, NotWrittenError, UnitError
from pytest_devices.plugin.outcomes import Problem
from pytest_devices.plugin.run import Run
from pytest_devices.records.model import PROBLEMS, ClaimRecord

if TYPE_CHECKING:
    from pytest_devices.serials.ledger import Claim as LedgerClaim


class Claim:
    """A number that is in doubt until it is confirmed or released."""

    def __init__(self, run: Run, entry: ClaimRecord, held: "LedgerClaim | None") -> None:
        self._run = run
        self._entry = entry
        self._held = held

    @property
    def number(self) -> int | str:
        return self._entry.number

    def confirm(self) -> None:
        """The unit has been read back and holds the number."""
        if self._entry.state == "released":
            raise ConfigError(
                f"The number {self.number} was released, so it cannot be confirmed. Claim again."
            )
        if self._held and self._entry.state == "in_doubt":
            self._held.confirm()
        self._entry.state = "confirmed"
        self._run.note_serial(self.number)

    def release(self, reason: str = "released by the plan") -> None:
        """The number is proven never to have been written, so another unit may have it."""
        if self._entry.state == "confirmed":
            raise ConfigError(f"The number {self.number} is confirmed, so it cannot be released.")
        if self._held and self._entry.state == "in_doubt":
            self._held.release(reason)
        self._entry.state = "released"


class Serials:
    def __init__(self, run: Run) -> None:
        self._run = run

    @contextmanager
    def claim(self, pool: str) -> Iterator[Claim]:
        """Take the pool's next number. It is on disk before the block starts."""
        run = self._run
        self._refuse_unsafe_claim()
        claim = self._take(pool)
        sent_before = run.requests_sent
        try:
            yield claim
        except (NotWrittenError, InvalidValueError) as error:
            never_written = isinstance(error, NotWrittenError) or run.requests_sent == sent_before
            if never_written and claim._entry.state == "in_doubt":
                claim.release(str(error))
            raise
        finally:
            if claim._entry.state == "in_doubt":
                run.warn(
                    f"The number {claim.number} is in doubt and will not be given out again. Set this unit "
                    "aside until `pytest-devices serials` has resolved it."
                )
        if claim._entry.state == "in_doubt":
            raise ConfigError(f"The plan left the number {claim.number} unconfirmed. Call claim.confirm().")

    def keep(self, pool: str, number: int | str) -> None:
        """Register a number that the unit arrived with. It fails if the ledger gave it to another unit."""
        run = self._run
        run.record.claims.append(ClaimRecord(pool=pool, number=number, state="kept"))
        run.note_serial(number)
        if run.options.replay:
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
        if run.step.outcome in PROBLEMS:
            raise UnitError("No serial number is claimed, because this step has already failed.")
        if not run.plan.regression and (blockers := run.blockers()):
            raise ConfigError(f"No serial number is claimed, because these steps did not pass: {blockers}.")

    def _take(self, pool: str) -> Claim:
        run = self._run
        held: list[LedgerClaim] = []

        def from_ledger() -> int | str:
            if run.options.replay:
                raise ConfigError(
                    f"The recorded run claimed no number from '{pool}' here, so none can be replayed."
                )
            held.append(run.store.ledger.claim(pool, run_id=run.record.id, label=run.record.label))
            return held[0].number

        number = run.trace.recall(run.bench.now(), "serials", pool, from_ledger)
        entry = ClaimRecord(pool=pool, number=number, state="in_doubt")
        run.record.claims.append(entry)
        return Claim(run, entry, held[0] if held else None)
