"""The loop: sample, measure, answer, send. It uses integers only, and allocates nothing."""

from pcbs import faults
from pcbs.compat import const, load
from pcbs.drivers import MAIN_LANE, SIDE_LANE
from pcbs.kernels.sampling import NO_WINDOW, SLOW_FAULTS, TAKEN_FAULTS, add_sample, take_mean
from pcbs.kernels.wire import next_slot
from pcbs.upkeep import Upkeep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.drivers.contracts import Adc, Can, Platform
    from pcbs.node import Node
    from pcbs.service.channel import ServiceChannel

# As in kernels.wire. Only a module's own constants are compiled into its code.
_TICKS_MASK = const(0x1FFFFFFF)
_TICKS_AHEAD = const(0x10000000)

# A step of upkeep starts only this long before the next slot, unless it has waited too long.
_UPKEEP_ROOM_US = const(200)
_UPKEEP_PATIENCE_US = const(2_000)
# How long a frame may hold up the next: on a busy bus, and on one where nobody answers.
_BUSY_BUS_US = const(50_000)
_DEAD_BUS_US = const(5_000)


class Sensor:
    def __init__(self, platform: "Platform", adc: "Adc", can: "Can", node: "Node") -> None:
        self._platform = platform
        self._adc = adc
        self._can = can
        self._node = node
        self._upkeep = Upkeep(platform, adc, can, node)
        self._service_id = node.service_id("service_request_id")
        self._service: ServiceChannel | None = None
        self._side_blocked_at = -1

    def run(self) -> None:
        # Locals, because each attribute lookup costs a microsecond or two.
        ticks_us, sleep_us = self._platform.ticks_us, self._platform.sleep_us
        poll_us = self._platform.POLL_US
        adc_quiet, read_adc, counts = self._adc.quiet, self._adc.read, self._adc.counts
        can_quiet, can_ready, can_send = self._can.quiet, self._can.ready, self._can.send
        state, outbox, schedule = self._node.meter.state, self._node.outbox, self._node.schedule
        streams, due_us, stream_count = schedule.streams, schedule.due_us, len(schedule.streams)
        upkeep_steps = self._upkeep.steps()
        next(upkeep_steps)
        upkeep_at = ticks_us() & _TICKS_MASK
        is_sampling = False
        service = None

        while True:
            now = ticks_us() & _TICKS_MASK
            is_idle = True

            if is_sampling and not adc_quiet():
                add_sample(state, counts, read_adc(), now)
                is_idle = False

            if not can_quiet():
                self._answer(now)
                service = self._service
                is_idle = False

            first = schedule.first
            wait_us = (due_us[first] - now) & _TICKS_MASK
            is_due = wait_us >= _TICKS_AHEAD or not wait_us
            if is_due:
                stream = streams[first]
                if not stream.is_wanted:
                    self._node.meter.skip_windows(stream.WINDOWS, now)
                elif stream.GIVES_WAY:
                    outbox.post(stream)
                elif can_ready():
                    data = stream.encode(take_mean(state, stream.window, now), state[TAKEN_FAULTS])
                    if data:
                        can_send(stream.can_id, data)
                else:
                    self._drop_if_stale(MAIN_LANE, due_us[first], now)
                    is_due = False
                if is_due:
                    stream.is_wanted = stream.is_cyclic
                    schedule.first = next_slot(due_us, stream_count, first, stream.period_us, now)
                is_idle = False

            if outbox.waiting and not is_due:
                self._send_from_outbox(now)
                is_idle = False

            if service and service.is_busy:
                service.poll(now)

            late_us = (now - upkeep_at) & _TICKS_MASK
            if late_us < _TICKS_AHEAD and (
                late_us > _UPKEEP_PATIENCE_US or (is_idle and wait_us > _UPKEEP_ROOM_US)
            ):
                upkeep_at = (upkeep_steps.send(now) + (ticks_us() & _TICKS_MASK)) & _TICKS_MASK
                is_sampling = self._upkeep.is_sampling
            elif is_idle:
                sleep_us(wait_us if wait_us < poll_us else poll_us)

    def _answer(self, now: int) -> None:
        can, node = self._can, self._node
        if not node.outbox.has_room():
            return  # the frame keeps in the controller
        length = can.receive()
        if length <= 0:
            return
        if can.received_id == node.command_id and node.commands:
            node.commands.answer(can.received, length, now)
            if can.received_id != node.command_id:
                self._upkeep.join_bus()
        elif can.received_id == self._service_id:
            if self._service is None:
                self._service = load("pcbs.service.channel", "ServiceChannel")(node)
            assert self._service
            self._service.receive(can.received, length, now)

    def _send_from_outbox(self, now: int) -> None:
        if not self._can.ready(SIDE_LANE):
            if self._side_blocked_at < 0:
                self._side_blocked_at = now
            self._drop_if_stale(SIDE_LANE, self._side_blocked_at, now)
            return
        self._side_blocked_at = -1
        state, frame = self._node.meter.state, self._node.outbox.take()
        data = frame.encode(take_mean(state, NO_WINDOW, now), state[TAKEN_FAULTS])
        if data:
            self._can.send(frame.can_id, data, SIDE_LANE)

    def _drop_if_stale(self, lane: int, blocked_at: int, now: int) -> None:
        """The controller would retry for ever, and a peer that turns up would get an old value."""
        is_dead = self._node.meter.state[SLOW_FAULTS] & faults.CAN_TRANSMIT
        if (now - blocked_at) & _TICKS_MASK > (_DEAD_BUS_US if is_dead else _BUSY_BUS_US):
            self._can.cancel(lane)
            self._node.report(faults.CAN_TRANSMIT)
