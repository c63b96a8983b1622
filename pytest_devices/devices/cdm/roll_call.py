"""Who is on the PCD-Bus. Every fresh module obeys `S~_`, so two of them would take one number."""

from collections.abc import Sequence

from pytest_devices.devices.cdm import sixbit
from pytest_devices.devices.cdm.channel import Channel, Request
from pytest_devices.devices.cdm.protocol import Line, Reply
from pytest_devices.errors import NoReplyError, ProtocolError, ReplyError, StationError

# Identical replies sent at one instant merge on the bus. Analog readings make them differ.
_READINGS = ("a0?", "a1?", "a2?")


def hear_out(channel: Channel, first: Line) -> list[Line]:
    """The first answer and, on the bus, all that follows it while another module could still answer."""
    return [first, *channel.listen(channel.settings.bus_delay)] if channel.on_bus else [first]


def replies_to(request: Request, lines: Sequence[Line]) -> list[Reply]:
    return [line.reply for line in lines if line.reply and not request.mismatch(line)]


def gather(
    channel: Channel,
    queries: Sequence[str],
    *,
    everyone: bool = False,
    holder_of: int | None = None,
    drain: bool = True,
) -> list[Reply]:
    """The reply of every fresh module, or of every module. It is asked once, so two replies mean two modules.

    A module with the number `holder_of` is called while the others are heard out, and its reply comes last.
    Without `drain`, the request before is heard out too.
    """
    request = channel.prepare(channel.shuffled([*_READINGS, *queries]), everyone=everyone)
    before: list[Line] = []

    def judge(line: Line) -> str | None:
        before.append(line)
        return request.mismatch(line)

    channel.send(request, drain=drain)
    first = channel.await_line(request, judge, channel.timeout)
    if holder_of is not None:
        channel.send(channel.prepare([f"S~{sixbit.encode(holder_of)}", "S?"], everyone=True), drain=False)
    lines = [*before[:-1], *hear_out(channel, first)]
    replies = replies_to(request, lines)
    others = [line.reply for line in lines if line.intact and line.reply and request.mismatch(line)]
    if count_fresh(replies) < 2:
        if damaged := [line for line in lines if "S:" in line.text and "*" in line.text and not line.intact]:
            raise ProtocolError(f"{channel.link}: a reply on the bus was damaged: {damaged[0].text!a}.")
        if count_fresh(others):
            raise ProtocolError(
                f"{channel.link}: a fresh module answered an earlier request during a roll call."
            )
    channel.seen_alone = count_fresh(replies) == 1
    return [*replies, *(each for each in others if holder_of is not None and each.sender == holder_of)]


def call_roll(channel: Channel) -> list[Reply]:
    return gather(channel, ["S?"], everyone=True)


def ask_the_fresh_module(channel: Channel, queries: Sequence[str]) -> Reply | None:
    """A roll call that brings the answers too, as each request to a fresh module takes two seconds."""
    try:
        replies = gather(channel, queries)
    except ReplyError as error:
        channel.link.note_retry(str(error))
        return None
    if count_fresh(replies) > 1:
        raise StationError(crowded(channel, count_fresh(replies)))
    return next((channel.accept(reply) for reply in replies if reply.sender is None), None)


def count_fresh(replies: Sequence[Reply]) -> int:
    return sum(reply.sender is None for reply in replies)


def crowded(channel: Channel, count: int) -> str:
    return (
        f"{channel.link}: {count} fresh modules are on the bus, and all would take the same serial number. "
        "Leave one connected."
    )


def choose_unit(channel: Channel) -> int | None:
    """The one fresh module; failing that, the one numbered module that is not the fixture's own."""
    numbered: set[int] = set()

    def find_fresh(_: float) -> None:
        replies = call_roll(channel)
        numbered.update(reply.sender for reply in replies if reply.sender is not None)
        if count_fresh(replies) > 1:
            raise StationError(crowded(channel, count_fresh(replies)))
        if not count_fresh(replies):
            raise NoReplyError(f"{channel.link}: no fresh module answers on the bus.")

    try:
        channel.patiently(find_fresh)
    except ReplyError:
        if not numbered:
            raise
        return _numbered_unit(channel, numbered)
    return None


def _numbered_unit(channel: Channel, numbered: set[int]) -> int:
    residents = channel.settings.residents
    others = sorted(numbered - set(residents or ()))
    # Without the list, a dead unit beside one of the fixture's modules would pass as that module.
    if residents is None or not others:
        hint = " To retest a numbered unit, list the fixture's own modules in 'residents'."
        raise NoReplyError(
            f"{channel.link}: no unit answers on the bus, only the numbered modules {sorted(numbered)}. "
            f"Check the unit's power and its bus cable.{hint if residents is None else ''}"
        )
    if len(others) > 1:
        raise StationError(
            f"{channel.link}: any of the modules {others} could be the unit. "
            "List the fixture's own in 'residents', or name the unit in 'serial'."
        )
    return others[0]
