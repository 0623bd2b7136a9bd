"""MicroPython's pyb.CAN on an MCU with CAN FD (STM32G4 and H7).

Both lanes share one queue of three. This API can neither cancel a frame nor say how many are
waiting (info() reports the event FIFO instead), so the queue is emptied by restart().
"""

from pyb import CAN

from pcbs import faults
from pcbs.compat import const
from pcbs.drivers import EXTENDED, ID_BITS, NO_FRAME, DriverError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

# A full queue raises, which allocates. Waiting for the frame on the wire to end does not.
_WAIT_FOR_ROOM_MS = const(2)


class PybCan:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self._bus = wiring["bus"]
        self._can: Any = None
        self._switches_rate = False
        self._waiting_id = 0
        self._waiting: bytearray | None = None
        self.received_id = 0
        self.received = bytearray(64)
        self._frame: list[Any] = [0, False, False, 0, memoryview(self.received)]

    def start(
        self, bitrate: int, ids: "Sequence[int]", data_bitrate: int = 0, loopback: bool = False
    ) -> None:
        self._can = self._waiting = None
        self._switches_rate = data_bitrate > bitrate
        mode = CAN.LOOPBACK if loopback else CAN.NORMAL
        rates: Any = {"baudrate": bitrate, "brs_baudrate": max(bitrate, data_bitrate)}
        try:
            can: Any = CAN(self._bus, mode, **rates)
        except (OSError, ValueError) as error:
            raise DriverError(f"CAN {self._bus} does not start ({error}): check the transceiver")
        for bank, can_id in enumerate(ids):
            pair = (can_id & ID_BITS, can_id & ID_BITS)
            can.setfilter(bank, can.DUAL, 0, pair, extframe=can_id >= EXTENDED)
        self._can = can

    def ready(self, lane: int = 0) -> bool:
        if self._waiting:
            self._try_to_send(0)
        return not self._waiting

    def send(self, can_id: int, data: bytearray, lane: int = 0) -> None:
        if self._can:
            self._waiting_id = can_id
            self._waiting = data
            self._try_to_send(_WAIT_FOR_ROOM_MS)

    def _try_to_send(self, timeout_ms: int) -> None:
        is_fd = len(self._waiting or b"") > 8
        try:
            self._can.send(
                self._waiting,
                self._waiting_id & ID_BITS,
                timeout=timeout_ms,
                extframe=self._waiting_id >= EXTENDED,
                fdf=is_fd,
                brs=is_fd and self._switches_rate,
            )
            self._waiting = None
        except OSError:
            pass

    def cancel(self, lane: int = 0) -> None:
        self._waiting = None
        if self._can:
            self._can.restart()

    def quiet(self) -> bool:
        return not (self._can and self._can.any(0))

    def receive(self) -> int:
        if self.quiet():
            return NO_FRAME
        frame = self._can.recv(0, self._frame)
        self.received_id = frame[0] | (EXTENDED if frame[1] else 0)
        return NO_FRAME if frame[2] else min(len(frame[4]), 8)

    def check(self) -> int:
        if not self._can:
            return faults.START_FAILED | faults.CAN_TRANSMIT
        if self._can.state() < CAN.ERROR_PASSIVE:
            return 0
        self.cancel()  # also the way out of bus-off: auto_restart is ignored on these MCUs
        return faults.CAN_TRANSMIT
