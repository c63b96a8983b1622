"""Lets threads take turns on one link, so that none gets another's reply.

A driver never says where an exchange ends, so a turn is worked out from what its thread does:

- It lasts for a whole call of a driver's method, or a whole `link.exchange()` block.
- Outside those it lingers: from a `send` until the reply is read, and briefly between other link calls.
- A thread that only listens gives way at once, and a user's method that turns out to be a loop gives way
  between its exchanges.

All times here are real, whatever clock the link has, because threads are.
"""

import functools
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, Literal

from pytest_devices.errors import PortError
from pytest_devices.ports.trace import MONITOR, Trace

#: `call` is a user's method, which may be a loop. `block` is known to be one exchange.
Kind = Literal["call", "block", "drain", "send", "receive"]
_UNREAD_REPLY_SECONDS = 1.0
_BETWEEN_CALLS_SECONDS = 0.25
_LOOP_SECONDS = 5.0
_LOOP_SECONDS_WITH_A_REPLY_DUE = 60.0
_TEARDOWN_SECONDS = 3.0
_POLL_SECONDS = 0.01


@dataclass(eq=False)
class _User:
    """One thread's use of the link."""

    thread: threading.Thread = field(default_factory=threading.current_thread)
    inside: list[Kind] = field(default_factory=list)
    #: How many of the outermost calls have proved to be loops.
    loops: int = 0
    #: Whether it has sent anything in this turn, and in its present outermost call.
    asked: bool = False
    asked_in_call: bool = False
    unread_since: float | None = None
    last: Kind = "call"
    ever_read: bool = False
    ever_drained: bool = False
    lingers_until: float = 0.0
    waiting_since: float = 0.0
    evicted: bool = False

    @property
    def busy(self) -> bool:
        return len(self.inside) > self.loops


class Turns:
    def __init__(self, name: str, trace: Trace | None = None) -> None:
        self.name = name
        self._trace = trace or Trace()
        self._changed = threading.Condition()
        self._local = threading.local()
        self._holder: _User | None = None
        self._queue: deque[_User] = deque()
        self._closer: _User | None = None

    def take(self, kind: Kind) -> "_Turn":
        return _Turn(self, kind)

    def insist(self) -> None:
        """From now on no other thread can keep this one from making the device safe."""
        self._closer = self._me()

    def is_contended(self) -> bool:
        """Whether `give_way` has anything to do."""
        return bool(self._queue) or self._holder is not self._me()

    def give_way(self) -> None:
        """Called between the reads of a wait, which lets others in unless it is for a reply."""
        if self.is_contended():
            me = self._me()
            with self._changed:
                if self._holder is me and not me.asked:
                    self._release()
                self._acquire(me, "receive")

    def is_in_mid_exchange(self) -> bool:
        """For this thread."""
        return bool(self._me().inside)

    def awaits_a_reply(self) -> bool:
        return self._me().unread_since is not None

    def enter(self, kind: Kind) -> None:
        me = self._me()
        if sampler := _SAMPLER.get():
            sampler.hold(self)
        elif self._trace.before_turn and not me.inside and kind != "receive":
            self._trace.before_turn(self.name)
        with self._changed:
            if self._holder is me and not me.busy and self._turn_is_over(me, kind):
                self._release()
            self._acquire(me, kind)
            if not me.busy:
                me.asked_in_call = False
            me.inside.append(kind)
            if kind == "send":
                me.asked = me.asked_in_call = True
                me.unread_since = me.unread_since or time.monotonic()
            elif kind == "receive":
                me.ever_read, me.unread_since = True, None
            me.ever_drained |= kind == "drain"

    def leave(self) -> None:
        me = self._me()
        with self._changed:
            me.last = me.inside.pop()
            me.loops = min(me.loops, len(me.inside))
            if self._holder is not me:
                return
            if me.unread_since:
                me.lingers_until = me.unread_since + _UNREAD_REPLY_SECONDS
            elif me.last == "drain" or (me.asked and not me.asked_in_call):
                me.lingers_until = time.monotonic() + _BETWEEN_CALLS_SECONDS
            else:
                me.lingers_until = 0.0
                if not me.busy:
                    self._release()

    def _me(self) -> _User:
        try:
            me: _User = self._local.user
        except AttributeError:
            me = self._local.user = _User()
        return me

    def _turn_is_over(self, me: _User, kind: Kind) -> bool:
        now = time.monotonic()
        if me.unread_since:
            return kind != "receive" and now >= me.lingers_until
        if me.last == "receive" and kind in ("drain", "send"):
            return True
        return me.last != "drain" and bool(self._queue) and now > self._queue[0].waiting_since + _LOOP_SECONDS

    def _release(self) -> None:
        self._holder = None
        if self._queue:
            self._changed.notify_all()

    def _acquire(self, me: _User, kind: Kind) -> None:
        if me.evicted:
            raise PortError(f"{self.name}: the run has ended, and this thread still held the port. Stop it.")
        if self._holder is me:
            return
        if self._holder or self._queue:
            self._wait(me, kind)
        self._holder, me.asked = me, False
        if me.ever_read:  # one that only ever sends, such as a heartbeat, is waited for just once
            me.unread_since = None

    def _wait(self, me: _User, kind: Kind) -> None:
        me.waiting_since = time.monotonic()
        try:
            if me is self._closer:
                self._queue.appendleft(me)
            else:
                self._queue.append(me)
            while not self._is_free_for(me, kind):
                self._changed.wait(_POLL_SECONDS)
        finally:
            self._queue.remove(me)
        if self._queue:
            self._queue[0].waiting_since = time.monotonic()

    def _is_free_for(self, me: _User, kind: Kind) -> bool:
        holder, first, now = self._holder, self._queue[0] is me, time.monotonic()
        if holder is None or not holder.thread.is_alive():
            return first
        only_in_users_code = all(each == "call" for each in holder.inside)
        # A driver may leave all its reading to a thread of its own.
        leaves_reading = only_in_users_code and not (holder.ever_read or holder.ever_drained)
        if kind == "receive" and leaves_reading and now > (holder.unread_since or now) + _POLL_SECONDS:
            return True
        if not first:
            return False
        if not holder.busy and now >= holder.lingers_until:
            return True
        waited = now - me.waiting_since
        if me is self._closer and waited > _TEARDOWN_SECONDS:
            holder.evicted = True
            return True
        reply_due = holder.unread_since and holder.ever_read
        patience = _LOOP_SECONDS_WITH_A_REPLY_DUE if reply_due else _LOOP_SECONDS
        if holder.busy and holder.inside[holder.loops] == "call" and waited > patience * (holder.loops + 1):
            holder.loops += 1
        return False


class _Turn:
    __slots__ = ("_kind", "_turns")

    def __init__(self, turns: Turns, kind: Kind) -> None:
        self._turns, self._kind = turns, kind

    def __enter__(self) -> None:
        self._turns.enter(self._kind)

    def __exit__(self, *_: object) -> None:
        self._turns.leave()


class LinkInUse(BaseException):
    """On the virtual clock a sample runs in the thread that waits, which may be in mid-exchange."""


class Sampler:
    """One monitor's use of links. A sample holds each to its end, so that it replays in one piece."""

    def __init__(self, name: str) -> None:
        self.name = name
        #: Every link that a sample has used so far.
        self.links: set[Turns] = set()
        self._held: set[Turns] = set()
        self._turns = ExitStack()

    @contextmanager
    def sampling(self) -> Iterator[None]:
        sampler, monitor = _SAMPLER.set(self), MONITOR.set(self.name)
        try:
            with self._turns:
                yield
        finally:
            self._held.clear()
            _SAMPLER.reset(sampler)
            MONITOR.reset(monitor)

    def hold(self, turns: Turns) -> None:
        if turns not in self._held:
            self.links.add(turns)
            if turns.is_in_mid_exchange():
                raise LinkInUse
            self._held.add(turns)
            self._turns.enter_context(turns.take("call"))


_SAMPLER: ContextVar[Sampler | None] = ContextVar("sampler", default=None)


def make_calls_atomic(owner: type, base: type | None = None) -> None:
    """Have each public method and property, but those of `base`, hold the instance's `link` while it runs."""
    for name in dir(owner):
        home = next((each for each in owner.__mro__ if name in vars(each)), None)
        if home is None or home is base or name.startswith("_"):
            continue
        member = vars(home)[name]
        kind: Kind = "block" if home.__module__.startswith("pytest_devices.") else "call"
        if type(member) is property:
            getter, setter = _atomic(member.fget, kind), _atomic(member.fset, kind)
            if (getter, setter) != (member.fget, member.fset):
                setattr(owner, name, property(getter, setter, member.fdel, member.__doc__))
        elif (atomic := _atomic(member, kind)) is not member:
            setattr(owner, name, atomic)


def _atomic(method: Any, kind: Kind) -> Any:
    if not isinstance(method, FunctionType) or hasattr(method, "_holds_the_link"):
        return method

    @functools.wraps(method)
    def holding_the_link(self: Any, /, *arguments: Any, **keywords: Any) -> Any:
        __tracebackhide__ = True
        # Not `getattr`, which a driver's own `__getattr__` would answer before `link` is set.
        turns = getattr(vars(self).get("link"), "_turns", None)
        if not isinstance(turns, Turns):
            return method(self, *arguments, **keywords)
        with turns.take(kind):
            return method(self, *arguments, **keywords)

    vars(holding_the_link)["_holds_the_link"] = True
    return holding_the_link
