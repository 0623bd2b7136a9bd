"""The loop: sample, measure, answer, send. It uses integers only, and allocates nothing."""

from pcbs import faults
from pcbs.compat import const, load, native
from pcbs.drivers import MAIN_LANE, SIDE_LANE
from pcbs.kernels.sampling import SAMPLE_FAULTS, SLOW_FAULTS, TAKEN_FAULTS, add_sample, take_mean
from pcbs.kernels.wire import TICKS_AHEAD, TICKS_MASK, next_slot
from pcbs.outbox import MOST_REPLIES
from pcbs.upkeep import Upkeep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.drivers.contracts import Adc, Can, Platform
    from pcbs.node import Node
    from pcbs.protocols.base import Stream
    from pcbs.service.channel import ServiceChannel

# A step of upkeep starts only this long before the next slot, unless it has waited too long.
_UPKEEP_ROOM_US = const(200)
_UPKEEP_PATIENCE_US = const(2_000)
# How long a frame may hold up the next: on a busy bus, and on one where nobody answers.
_BUSY_BUS_US = const(25_000)
_DEAD_BUS_US = const(5_000)


class Sensor:
    def __init__(self, platform: "Platform", adc: "Adc", can: "Can", node: "Node") -> None:
        self._platform = platform
        self._adc = adc
        self._can = can
        self._node = node
        self._state = node.meter.state
        self.upkeep = Upkeep(platform, adc, can, node)
        self._service_id = node.service_id("service_request_id")
        self._waiters, self._blocked_at = [-1, -1], [0, 0]  # by lane
        # Finding a method takes as long as calling it, so the urgent ones are found once.
        self._ready, self._send, self._take = can.ready, can.send, node.outbox.take

    @native
    def run(self) -> None:
        # Locals, because finding an attribute or a global costs microseconds.
        ticks_us, sleep_us = self._platform.ticks_us, self._platform.sleep_us
        poll_us = self._platform.POLL_US
        adc_quiet, read_adc, counts = self._adc.quiet, self._adc.read, self._adc.counts
        node, can = self._node, self._can
        can_quiet, can_receive, can_ready, can_send = can.quiet, can.receive, can.ready, can.send
        state, outbox, schedule = node.meter.state, node.outbox, node.schedule
        streams, due_us, stream_count = schedule.streams, schedule.due_us, len(schedule.streams)
        encoders = [stream.encode for stream in streams]
        obey = node.commands and node.commands.answer
        send_from_outbox = self._send_from_outbox
        add, take, move_on = add_sample, take_mean, next_slot
        upkeep_steps = self.upkeep.steps()
        next(upkeep_steps)
        upkeep_at = ticks_us() & TICKS_MASK
        is_sampling = has_answered = False
        service: ServiceChannel | None = None

        while True:
            now = ticks_us() & TICKS_MASK
            has_command = not can_quiet()
            is_idle = not has_command

            # Sample and measure. The ADC's result keeps for a while, so a waiting command goes
            # first; but not twice running.
            has_sample = is_sampling and (is_idle or has_answered) and not adc_quiet()
            if has_sample:
                add(state, counts, read_adc(), now)
                if is_idle and not can_quiet():
                    continue
                is_idle = False

            # Answer.
            has_answered = has_command
            if has_command and outbox.waiting < MOST_REPLIES:  # else it keeps in the controller
                length = can_receive()
                if length > 0 and obey and can.received_id == node.command_id:
                    obey(can.received, length, now)
                elif length > 0 and can.received_id == self._service_id:
                    service = self._serve(service, length, now)
                now = ticks_us() & TICKS_MASK  # that may have been a long write to the flash

            # Send.
            first = schedule.first
            wait_us = (due_us[first] - now) & TICKS_MASK
            if wait_us >= TICKS_AHEAD or not wait_us:
                is_idle = False
                stream = streams[first]
                if not (stream.is_wanted and stream.is_main):
                    self._pass_slot(stream, now)
                elif can_ready():
                    mean = take(state, stream.window, now)
                    data = encoders[first](mean, state[TAKEN_FAULTS])
                    if data:
                        can_send(stream.can_id, data)
                    stream.is_wanted = stream.is_cyclic
                    schedule.first = move_on(due_us, stream_count, first, stream.period_us, now)
                else:
                    self._drop_if_stale(MAIN_LANE, due_us[first] + first, now)
                    if outbox.waiting:
                        send_from_outbox(now)
            elif outbox.waiting and not has_sample:
                is_idle = False
                send_from_outbox(now)

            if service and service.is_busy:
                service.poll(now)

            # Use spare time.
            late_us = (now - upkeep_at) & TICKS_MASK
            if late_us < TICKS_AHEAD and (
                late_us > _UPKEEP_PATIENCE_US or (is_idle and wait_us > _UPKEEP_ROOM_US)
            ):
                upkeep_at = (upkeep_steps.send(now) + (ticks_us() & TICKS_MASK)) & TICKS_MASK
                is_sampling = self.upkeep.is_sampling
            elif is_idle:
                sleep_us(wait_us if wait_us < poll_us else poll_us)

    def _pass_slot(self, stream: "Stream", now: int) -> None:
        """A slot that sends nothing, or whose frame queues with the replies."""
        if stream.is_wanted:
            self._node.outbox.post(stream)
        else:
            self._node.schedule.skip(stream, now)
        stream.is_wanted = stream.is_cyclic
        self._node.schedule.move_on(now)

    def _serve(
        self, service: "ServiceChannel | None", length: int, now: int
    ) -> "ServiceChannel | None":
        try:
            service = service or load("pcbs.service.channel", "ServiceChannel")(self._node)
            service.receive(self._can.received, length, now)
        except MemoryError:
            pass  # on a small board, measuring matters more than answering
        return service

    @native
    def _send_from_outbox(self, now: int) -> None:
        if not self._ready(SIDE_LANE):
            self._drop_if_stale(SIDE_LANE, 0, now)
            return
        self._waiters[SIDE_LANE] = -1
        state = self._state
        frame = self._take()
        data = frame.encode(0, state[SAMPLE_FAULTS] | state[SLOW_FAULTS])
        if data:
            self._send(frame.can_id, data, SIDE_LANE)

    def _drop_if_stale(self, lane: int, waiter: int, now: int) -> None:
        """The controller would retry for ever, and a peer that turns up would get an old value.

        `waiter` tells one frame that waits for the lane from the next.
        """
        if waiter != self._waiters[lane]:
            self._waiters[lane] = waiter
            self._blocked_at[lane] = now
        is_dead = self._state[SLOW_FAULTS] & faults.CAN_TRANSMIT
        if (now - self._blocked_at[lane]) & TICKS_MASK > (
            _DEAD_BUS_US if is_dead else _BUSY_BUS_US
        ):
            self._can.cancel(lane)
            self._node.note_lost_frame()
