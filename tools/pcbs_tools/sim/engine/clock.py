"""Virtual time, and what is due to happen in it."""

from heapq import heappop, heappush

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

US = 1_000
MS = 1_000_000
S = 1_000_000_000
NEVER = 1 << 61


class Clock:
    def __init__(self) -> None:
        self.now = 0
        self.due = NEVER  # nothing changes by itself before this time
        self._events: list[list[Any]] = []
        self._serial = 0  # keeps events of one instant in the order they were booked

    def at(self, time_ns: int, action: "Callable[[], object] | None") -> "list[Any]":
        self._serial += 1
        event = [time_ns, self._serial, action]
        heappush(self._events, event)
        if time_ns < self.due:
            self.due = time_ns
        return event

    def step(self) -> None:
        """Move to the next event and run it."""
        events = self._events
        time_ns, _, action = heappop(events)
        self.due = events[0][0] if events else NEVER
        if time_ns > self.now:
            self.now = time_ns
        if action:
            action()

    def advance(self, duration_ns: int) -> None:
        until = self.now + duration_ns
        while self.due <= until:
            self.step()
        self.now = until


class Timer:
    """One action that can be booked, moved and cancelled."""

    def __init__(self, clock: Clock, action: "Callable[[], object]") -> None:
        self._clock = clock
        self._action = action
        self._event: list[Any] = [0, 0, None]

    def set(self, time_ns: int) -> None:
        self._event[2] = None
        self._event = self._clock.at(time_ns, self._action)

    def cancel(self) -> None:
        self._event[2] = None
