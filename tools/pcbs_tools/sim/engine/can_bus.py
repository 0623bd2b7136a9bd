"""The CAN bus: the sensor's controller, a host that acknowledges it, and foreign traffic."""

from pcbs_tools.sim.engine.can_frame import Frame
from pcbs_tools.sim.engine.clock import Clock, S, Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

WARNING_COUNT = 96
PASSIVE_COUNT = 128
_INTERMISSION_BITS = 3
_ERROR_FRAME_BITS = 14
_RECOVERY_BITS = 128 * 11
_HOST_BITRATES = (125_000, 250_000, 500_000, 1_000_000)
_HOST_DATA_BITRATES = (1_000_000, 2_000_000, 4_000_000, 5_000_000)
_BITRATE_TOLERANCE = 0.005
_FOREIGN_IDS = (0x0A5, 0x6A5, 0x1A5, 0x2A5, 0x7A5)  # some outrank the sensor's, some do not
_FOREIGN_LOAD = 0.9


def _nearest(bitrates: tuple[int, ...], wanted: int) -> int:
    return min(bitrates, key=lambda bitrate: abs(bitrate - wanted))


def _agree(bitrate: int, other: int) -> bool:
    return abs(bitrate - other) <= other * _BITRATE_TOLERANCE


class Controller:
    """What all CAN controllers share: a bit rate, and the standard's error counting."""

    def __init__(self, bus: "Bus") -> None:
        self.bus = bus
        self.bitrate = 0  # 0 while off the bus
        self.data_bitrate = 0  # 0 without CAN FD
        self.recovers_by_itself = True
        self.tec = self.rec = 0
        self.bus_off = False
        self._recovery = Timer(bus.clock, self._recovered)
        bus.sensor = self

    def next_frame(self) -> Frame | None:
        raise NotImplementedError

    def on_sent(self, frame: Frame) -> None:
        raise NotImplementedError

    def on_received(self, frame: Frame) -> None:
        raise NotImplementedError

    def on_not_sent(self, frame: Frame, lost_arbitration: bool) -> None:
        """The frame stays pending unless a subclass drops it."""

    def on_error_counts(self) -> None:
        """TEC, REC or the bus-off state has changed."""

    def join(self, bitrate: int, data_bitrate: int = 0) -> None:
        self.bitrate, self.data_bitrate = bitrate, data_bitrate
        self.bus.follow(bitrate, data_bitrate)
        self.bus.wake()

    def leave(self) -> None:
        self.bitrate = self.tec = self.rec = 0
        self.bus_off = False
        self._recovery.cancel()
        self.on_error_counts()

    def is_passive(self) -> bool:
        return max(self.tec, self.rec) >= PASSIVE_COUNT

    def count_errors(self, transmit: int, receive: int) -> None:
        self.tec = max(self.tec + transmit, 0)
        self.rec = min(max(self.rec + receive, 0), 255)
        if receive < 0:
            self.rec = min(self.rec, PASSIVE_COUNT - 1)
        if self.tec > 255:
            self.tec = 255
            self.bus_off = True
            if self.recovers_by_itself:
                self.start_recovery()
        self.on_error_counts()

    def start_recovery(self) -> None:
        self._recovery.set(self.bus.clock.now + _RECOVERY_BITS * S // self.bitrate)

    def _recovered(self) -> None:
        self.tec = self.rec = 0
        self.bus_off = False
        self.on_error_counts()
        self.bus.wake()


class Bus:
    def __init__(self, clock: Clock, host_bitrate: int | None) -> None:
        self.clock = clock
        self.sensor: Controller | None = None
        self.on_frame: Callable[[Frame, bool], None] | None = None  # True: from the sensor
        self.on_wire: Frame | None = None
        self.transceiver_on = True
        self.sensor_alone = False
        self.sensor_garbled = False
        self._follows = host_bitrate is None
        self._bitrate = host_bitrate or 500_000
        self._data_bitrate = 2_000_000
        self._busy = False
        self._from_sensor = False
        self.host_queue: list[Frame] = []
        self._foreign_frames = [Frame(can_id, b"foreign.") for can_id in _FOREIGN_IDS]
        self._foreign_queue: list[Frame] = []
        self._foreign_timer = Timer(clock, self._add_foreign_frame)

    def follow(self, bitrate: int, data_bitrate: int) -> None:
        """The host takes the usual rate nearest to the sensor's, unless it was given one."""
        if self._follows:
            self._bitrate = _nearest(_HOST_BITRATES, bitrate)
        if data_bitrate:
            self._data_bitrate = _nearest(_HOST_DATA_BITRATES, data_bitrate)

    def send_from_host(self, frame: Frame) -> None:
        self.host_queue.append(frame)
        self.wake()

    def set_foreign_traffic(self, on: bool) -> None:
        if on:
            self._add_foreign_frame()
        else:
            self._foreign_timer.cancel()

    def wake(self) -> None:
        """Somebody has a frame to send."""
        if not self._busy:
            self._arbitrate()

    def _add_foreign_frame(self) -> None:
        frame = self._foreign_frames.pop(0)
        self._foreign_frames.append(frame)
        slot_ns = frame.wire_ns(self._bitrate, 1) + _INTERMISSION_BITS * S // self._bitrate
        self._foreign_timer.set(self.clock.now + int(slot_ns / _FOREIGN_LOAD))
        if len(self._foreign_queue) < len(_FOREIGN_IDS):
            self._foreign_queue.append(frame)
            self.wake()

    def _active_sensor(self) -> Controller | None:
        sensor = self.sensor
        return sensor if sensor and sensor.bitrate and not sensor.bus_off else None

    def _arbitrate(self) -> None:
        sensor = self._active_sensor()
        winner = own = sensor.next_frame() if sensor else None
        for queue in (self.host_queue, self._foreign_queue):
            if self.sensor_alone:
                queue.clear()
            elif queue and (
                winner is None or queue[0].arbitration_field() < winner.arbitration_field()
            ):
                winner = queue[0]
        self._busy = winner is not None
        if winner is None:
            return
        self.on_wire = winner
        self._from_sensor = winner is own
        if sensor and self._from_sensor:
            wire_ns = winner.wire_ns(sensor.bitrate, sensor.data_bitrate or sensor.bitrate)
        else:
            wire_ns = winner.wire_ns(self._bitrate, self._data_bitrate)
            if sensor and own:
                sensor.on_not_sent(own, True)
        self.clock.at(self.clock.now + wire_ns, self._end_frame)

    def _end_frame(self) -> None:
        frame, self.on_wire = self.on_wire, None
        assert frame
        good = self._end_sensor_frame(frame) if self._from_sensor else self._end_other_frame(frame)
        if good and self.on_frame:
            self.on_frame(frame, self._from_sensor)
        gap_bits = _INTERMISSION_BITS + (0 if good else _ERROR_FRAME_BITS)
        self.clock.at(self.clock.now + gap_bits * S // self._bitrate, self._arbitrate)

    def _understood(self, sensor: Controller, frame: Frame) -> bool:
        if frame.fd and not sensor.data_bitrate:
            return False
        if frame.brs and not _agree(sensor.data_bitrate, self._data_bitrate):
            return False
        return _agree(sensor.bitrate, self._bitrate)

    def _end_sensor_frame(self, frame: Frame) -> bool:
        sensor = self._active_sensor()
        if not sensor:  # reset in mid-frame
            return False
        if self.sensor_garbled or not self.transceiver_on:
            sensor.count_errors(8, 0)
        elif self.sensor_alone:
            if not sensor.is_passive():  # a passive node does not count a missing acknowledge
                sensor.count_errors(8, 0)
        elif not self._understood(sensor, frame):
            sensor.count_errors(8, 0)
        else:
            if sensor.tec:
                sensor.count_errors(-1, 0)
            sensor.on_sent(frame)
            return True
        sensor.on_not_sent(frame, False)
        return False

    def _end_other_frame(self, frame: Frame) -> bool:
        """Other nodes acknowledge each other, whether or not the sensor is listening."""
        sensor = self._active_sensor()
        if sensor and self.transceiver_on:
            if self._understood(sensor, frame):
                if sensor.rec:
                    sensor.count_errors(0, -1)
                sensor.on_received(frame)
            elif not sensor.is_passive():  # its error flag destroys the frame, which is sent again
                sensor.count_errors(0, 8)
                return False
        for queue in (self.host_queue, self._foreign_queue):
            if queue and queue[0] is frame:
                queue.pop(0)
        return True
