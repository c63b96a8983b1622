"""Sets the station's clock, and proves that it runs."""

from datetime import datetime

from pytest_devices.devices.da07.messages import EPOCH, FIRST_VALID_TIME, Statistics
from pytest_devices.devices.da07.protocol import Command
from pytest_devices.devices.da07.session import ACK, Session
from pytest_devices.errors import InvalidValueError, NoReplyError, ReadBackError

# The clock counts whole seconds, and its report may have waited for one more.
_SLACK = 3.0
_LAST_VALID_TIME = 2**32 - 60


def set_clock(session: Session, when: datetime | None, timeout: float) -> None:
    link = session.link
    written, written_at = 0, 0.0

    def command() -> Command:  # made anew for a repeat, which comes seconds later
        nonlocal written, written_at
        local = (when or link.wall_time()).replace(tzinfo=None)
        written, written_at = round((local - EPOCH).total_seconds()), link.clock.now()
        if not FIRST_VALID_TIME <= written <= _LAST_VALID_TIME:
            raise InvalidValueError(f"A DA-07's clock runs from 2014 to 2105; it cannot be {local}.")
        return Command(f"K{written:08X}", f"set the clock to {local:%Y-%m-%d %H:%M:%S}")

    for last_attempt in (False, True):
        session.command(command)
        if not (problem := _problem(session, written, written_at, timeout)):
            return
        if not last_attempt:
            link.note_retry(problem)
    raise ReadBackError(problem)


def _problem(session: Session, written: int, written_at: float, timeout: float) -> str:
    """Empty once a report shows that the clock has moved on from the time that was written."""
    link = session.link
    first_report = None
    session.send(ACK)
    for report in session.listen(timeout):
        if isinstance(report, Statistics):
            elapsed = link.clock.now() - written_at
            if report.time > written and abs(report.time - written - elapsed) <= _SLACK:
                return ""
            first_report = elapsed if first_report is None else first_report
            if elapsed - first_report >= _SLACK:
                state = "stands still at" if report.time == written else "reads"
                shown = report.clock or f"{report.time} s since the station started"
                return f"{link}: the clock was set {elapsed:.0f} s ago, but {state} {shown}."
    raise NoReplyError(f"{link}: no statistics came, so the clock cannot be read back.")
