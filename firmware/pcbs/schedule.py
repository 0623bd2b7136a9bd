"""When each stream's next frame is due."""

from array import array

from pcbs import faults
from pcbs.compat import const, native
from pcbs.drivers import EXTENDED
from pcbs.kernels import sampling as k
from pcbs.kernels.wire import TICKS_AHEAD, TICKS_MASK, next_slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.protocols.base import Stream
    from pcbs.settings.values import Values

_FIRST_FRAME_US = const(2_000)
_JUST_SENT_US = const(12_000)
_SOON_US = const(25_000)
# A stream that gives way has its slots between the others'.
_BETWEEN_US = const(500)


class Schedule:
    """Every stream's windows close at every slot; its mode only decides whether a frame goes."""

    def __init__(self, streams: "list[Stream]", state: "array[int]") -> None:
        self.streams = streams
        self.due_us = array("i", [0] * len(streams))
        self.first = 0  # the stream that is due soonest
        self.is_running = False
        self._state = state

    def configure(self, settings: "Values", now: int) -> None:
        extended = EXTENDED if settings["extended_ids"] else 0
        for index, (_, can_id, period_ms, mode) in enumerate(settings.protocol.plan(settings)):
            stream = self.streams[index]
            stream.configure(settings)
            stream.can_id = can_id | extended
            if stream.period_us != period_ms * 1000 or stream.mode != mode:
                stream.period_us, stream.mode = period_ms * 1000, mode
                self._restart(index, now, stream.period_us + stream.GIVES_WAY * _BETWEEN_US)

    def set_running(self, is_running: bool, now: int) -> None:
        if is_running != self.is_running:
            self.is_running = is_running
            for index, stream in enumerate(self.streams):
                self._restart(index, now, _FIRST_FRAME_US + stream.GIVES_WAY * _BETWEEN_US)

    def move_on(self, now: int) -> None:
        """The stream that was due has been served."""
        period_us = self.streams[self.first].period_us
        self.first = next_slot(self.due_us, len(self.streams), self.first, period_us, now)

    def skip(self, stream: "Stream", now: int) -> None:
        """Close windows that nobody asked for. An overcurrent in them still has to be told."""
        state = self._state
        for window in stream.WINDOWS:
            k.take_mean(state, window, now)
            if window == k.CURRENT:
                untold = state[k.TAKEN_FAULTS] & faults.TOO_HIGH_ANY
                state[k.WINDOWS + k.WINDOW_FAULTS] = untold

    @native
    def trigger(self, index: int, now: int, also_when_cyclic: bool) -> None:
        """Send the running measurement at once. The interval starts again from here."""
        stream = self.streams[index]
        if also_when_cyclic if stream.is_cyclic else self.is_running and stream.mode == "triggered":
            stream.is_wanted = True
            self.due_us[index] = now
            self.first = index

    def trigger_after_period(self, index: int, now: int) -> None:
        """Measure for one period from now, then send."""
        stream = self.streams[index]
        if self.is_running and stream.mode == "triggered" and not stream.is_wanted:
            self.skip(stream, now)
            stream.is_wanted = True
            self._move(index, now + stream.period_us)

    def announce(self, new_faults: int, now: int) -> None:
        """Do not let a long period keep a new fault from the bus."""
        if self._state[k.WINDOWS + k.ELAPSED_US] < _JUST_SENT_US:
            new_faults &= ~faults.SAMPLE_GAP  # the frame that the stall held up has told of it
        for index in range(len(self.streams)):
            stream = self.streams[index]
            wait_us = (self.due_us[index] - now) & TICKS_MASK
            if stream.is_cyclic and new_faults & stream.URGENT and _SOON_US < wait_us < TICKS_AHEAD:
                self._move(index, now + stream.GIVES_WAY * _BETWEEN_US)

    def _restart(self, index: int, now: int, wait_us: int) -> None:
        stream = self.streams[index]
        stream.is_wanted = stream.is_cyclic = self.is_running and stream.mode == "cyclic"
        for window in stream.WINDOWS:
            k.take_mean(self._state, window, now)
        self._move(index, now + wait_us)

    def _move(self, index: int, due_us: int) -> None:
        self.due_us[index] = due_us & TICKS_MASK
        self.first = next_slot(self.due_us, len(self.streams), 0, 0, 0)
