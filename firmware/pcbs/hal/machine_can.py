"""MicroPython's machine.CAN (stm32, from release 1.28).

It cannot say which frame is still waiting, so both lanes share one.
"""

from machine import CAN

from pcbs import faults
from pcbs.compat import const
from pcbs.drivers import EXTENDED, ID_BITS, NO_FRAME, DriverError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_TX_PENDING = const(5)


class MachineCan:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self._bus = wiring["bus"]
        self._can: Any = None
        self._slot: int | None = None
        self._found = 0
        self._has_frame = False
        self._counters: list[Any] = [0] * 8
        self.received_id = 0
        self.received = bytearray(64)  # recv() resizes its view without checking the room
        self._frame: list[Any] = [0, memoryview(self.received), 0, 0]

    def start(
        self, bitrate: int, ids: "Sequence[int]", data_bitrate: int = 0, loopback: bool = False
    ) -> None:
        if self._can:
            self._can.deinit()
        self._can = self._slot = None
        try:
            can = CAN(
                self._bus, bitrate, mode=CAN.MODE_SILENT_LOOPBACK if loopback else CAN.MODE_NORMAL
            )
        except (OSError, ValueError) as error:
            raise DriverError(f"CAN {self._bus} does not start ({error}): check the transceiver")
        actual: Any = can.get_timings()[0]  # it takes the nearest rate without complaint
        if abs(actual - bitrate) > bitrate // 200:
            can.deinit()
            raise DriverError(f"CAN {self._bus} can make {actual} bit/s, but not {bitrate}")
        can.set_filters(
            [
                (i & ID_BITS, ID_BITS, CAN.FLAG_EXT_ID) if i & EXTENDED else (i, 0x7FF, 0)
                for i in ids
            ]
        )
        self._can = can

    def ready(self, lane: int = 0) -> bool:
        if self._slot is not None and not self._can.get_counters(self._counters)[_TX_PENDING]:
            self._slot = None
        return self._slot is None

    def send(self, can_id: int, data: bytearray, lane: int = 0) -> None:
        if self._can:
            flags = CAN.FLAG_EXT_ID if can_id & EXTENDED else 0
            try:
                self._slot = self._can.send(can_id & ID_BITS, data, flags)  # 0 is a slot too
            except OSError:  # documented for bus-off
                self._slot = None
            if self._slot is None:
                self._found |= faults.CAN_TRANSMIT

    def cancel(self, lane: int = 0) -> None:
        if self._slot is not None:
            self._can.cancel_send(self._slot)
            self._slot = None

    def quiet(self) -> bool:
        if self._can and not self._has_frame:
            self._has_frame = self._can.recv(self._frame) is not None
        return not self._has_frame

    def receive(self) -> int:
        if self.quiet():
            return NO_FRAME
        self._has_frame = False
        frame = self._frame
        if frame[3] & CAN.RECV_ERR_OVERRUN:
            self._found |= faults.CAN_RECEIVE
        self.received_id = frame[0] | (EXTENDED if frame[2] & CAN.FLAG_EXT_ID else 0)
        return NO_FRAME if frame[2] & CAN.FLAG_RTR else min(len(frame[1]), 8)

    def check(self) -> int:
        if not self._can:
            return faults.START_FAILED | faults.CAN_TRANSMIT
        found = self._found
        self._found = 0
        state = self._can.state()
        if state == CAN.STATE_BUS_OFF:
            self._can.restart()
            self._slot = None
        return found | (faults.CAN_TRANSMIT if state >= CAN.STATE_PASSIVE else 0)
