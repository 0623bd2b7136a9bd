"""CircuitPython's `canio` on a SAME5x."""

from pcbs_tools.sim.engine.can_frame import Frame
from pcbs_tools.sim.engine.clock import MS, S
from pcbs_tools.sim.engine.mcu import BUS_CALL_NS, CALL_NS
from pcbs_tools.sim.engine.standins import active
from pcbs_tools.sim.engine.standins.digitalio import Pin, PinUser
from pcbs_tools.sim.engine.standins.on_chip_can import OnChipCan, mask_filter

_SEND_WAIT_NS = 8 * S // 1024
_FILTERS_OF_EACH_KIND = 4


class BusState:
    ERROR_ACTIVE, ERROR_WARNING, ERROR_PASSIVE, BUS_OFF = 1, 2, 3, 4


class Match:
    def __init__(self, id: int, *, mask: int | None = None, extended: bool = False) -> None:
        self.id, self.mask, self.extended = id, mask, extended


class Message:
    def __init__(self, id: int, data: bytes, *, extended: bool = False) -> None:
        self.id, self.extended = id, extended
        self.data = data

    @property
    def data(self) -> bytes:
        return self._data

    @data.setter
    def data(self, data: bytes) -> None:
        if len(data) > 8:
            raise ValueError("data length must be 0-8")
        self._data = bytes(data)


class RemoteTransmissionRequest:
    def __init__(self, id: int, length: int, *, extended: bool = False) -> None:
        self.id, self.length, self.extended = id, length, extended


class Listener:
    def __init__(self, can: OnChipCan, fifo: int, timeout: float) -> None:
        self._can, self._fifo, self.timeout = can, fifo, timeout

    def in_waiting(self) -> int:
        active.mcu.spend(CALL_NS)
        return len(self._can.fifos[self._fifo])

    def receive(self) -> "Message | RemoteTransmissionRequest | None":
        """With nothing there it waits for the next millisecond tick, even with no timeout."""
        active.mcu.spend(BUS_CALL_NS)
        waiting = self._can.fifos[self._fifo]
        if not self._can.wait(
            lambda: waiting, int(self.timeout * S) + MS - active.mcu.clock.now % MS
        ):
            return None
        frame = waiting.pop(0)[0]
        if frame.remote:
            return RemoteTransmissionRequest(frame.can_id, frame.dlc, extended=frame.extended)
        return Message(frame.can_id, frame.data, extended=frame.extended)

    def deinit(self) -> None:
        filters = self._can.filters
        for number in [number for number in filters if filters[number][0] == self._fifo]:
            del filters[number]
        self._can.fifos[self._fifo].clear()


class CAN(PinUser):
    def __init__(
        self,
        tx: Pin,
        rx: Pin,
        *,
        baudrate: int = 250_000,
        loopback: bool = False,
        silent: bool = False,
        auto_restart: bool = False,
    ) -> None:
        wiring = active.mcu.circuit.board["CAN"]
        if (tx.name, rx.name) != (wiring.get("tx"), wiring.get("rx")):
            raise ValueError("Invalid pins")
        self._claim(tx, rx)
        self.baudrate, self.auto_restart = baudrate, auto_restart
        self._can = OnChipCan(1, lowest_id_first=False)
        self._can.start(baudrate, 0, loopback, silent)

    @property
    def state(self) -> int:
        active.mcu.spend(CALL_NS)
        return self._can.state()

    @property
    def transmit_error_count(self) -> int:
        return self._can.tec

    @property
    def receive_error_count(self) -> int:
        return self._can.rec

    def restart(self) -> None:
        self._can.restart()

    def deinit(self) -> None:
        self._can.stop()
        super().deinit()

    def listen(self, matches: list[Match] | None = None, *, timeout: float = 10) -> Listener:
        filters = self._can.filters
        free = [fifo for fifo in (0, 1) if all(used != fifo for used, _ in filters.values())]
        if not free:
            raise ValueError("All RX FIFOs in use")
        added = {}
        for match in matches or (Match(0, mask=0), Match(0, mask=0, extended=True)):
            first = _FILTERS_OF_EACH_KIND * match.extended
            blocks = range(first, first + _FILTERS_OF_EACH_KIND)
            unused = [number for number in blocks if number not in filters and number not in added]
            if not unused:
                raise ValueError("Filters too complex")
            mask = -1 if match.mask is None else match.mask
            added[unused[0]] = (free[0], mask_filter(match.id, mask, match.extended))
        filters.update(added)
        return Listener(self._can, free[0], timeout)

    def send(self, message: "Message | RemoteTransmissionRequest") -> None:
        """Overwrites the one buffer, blocks until it has gone or 8 ms pass, and never raises."""
        active.mcu.spend(BUS_CALL_NS)
        can, extended = self._can, bool(message.extended)
        if self.auto_restart:
            can.restart()
        can.cancel_all()
        if isinstance(message, Message):
            can.queue(Frame(message.id, message.data, extended))
        else:
            can.queue(Frame(message.id, b"", extended, True, dlc=message.length))
        can.wait(lambda: not can.slots[0], _SEND_WAIT_NS)
