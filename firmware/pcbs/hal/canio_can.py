"""CircuitPython's canio on the SAME5x.

send() waits up to 8 ms for the frame to go, reports nothing, and overwrites its one buffer the
next time. So there is never a backlog, but a sensor alone on the bus loses samples, and flags it.
"""

import board as pins
import canio

from pcbs import faults
from pcbs.drivers import EXTENDED, ID_BITS, NO_FRAME, DriverError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any


class CanioCan:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self._tx, self._rx = getattr(pins, wiring["tx"]), getattr(pins, wiring["rx"])
        self._can: Any = None
        self._listener: Any = None
        self._message: Any = canio.Message(0, b"")
        self.received_id = 0
        self.received = bytearray(8)

    def start(
        self, bitrate: int, ids: "Sequence[int]", data_bitrate: int = 0, loopback: bool = False
    ) -> None:
        if self._can:
            self._listener.deinit()
            self._can.deinit()
        self._can = None
        self._started_with = (bitrate, ids, data_bitrate, loopback)
        try:
            can = canio.CAN(
                self._tx, self._rx, baudrate=bitrate, loopback=loopback, silent=loopback
            )
        except (OSError, ValueError) as error:
            raise DriverError(f"CAN does not start ({error}): check the board file's pins")
        matches = [canio.Match(i & ID_BITS, extended=i >= EXTENDED) for i in ids]
        self._listener = can.listen(matches, timeout=0)
        self._can = can

    def ready(self, lane: int = 0) -> bool:
        return True

    def send(self, can_id: int, data: bytearray, lane: int = 0) -> None:
        if self._can:
            message = self._message
            message.extended = can_id >= EXTENDED
            message.id = can_id & ID_BITS
            message.data = data
            self._can.send(message)

    def cancel(self, lane: int = 0) -> None:
        # There is no call for this, and the buffer may hold a frame until the next period.
        if self._can and self._can.transmit_error_count:
            try:
                self.start(*self._started_with)
            except DriverError:
                pass  # check() will ask for another start

    def quiet(self) -> bool:
        # receive() on an empty listener would wait for the next millisecond.
        return not (self._can and self._listener.in_waiting())

    def receive(self) -> int:
        message = None if self.quiet() else self._listener.receive()
        if not isinstance(message, canio.Message):
            return NO_FRAME
        data = message.data
        self.received_id = message.id | (EXTENDED if message.extended else 0)
        self.received[: len(data)] = data
        return len(data)

    def check(self) -> int:
        if not self._can:
            return faults.START_FAILED | faults.CAN_TRANSMIT
        state = self._can.state
        if state == canio.BusState.BUS_OFF:
            self._can.restart()
        elif state != canio.BusState.ERROR_PASSIVE:
            return 0
        return faults.CAN_TRANSMIT
