"""Microchip MCP2515 (DS20001801) on SPI mode 0. Sending never waits for the bus.

With several frames pending, the chip sends the highest-numbered buffer first, whatever the IDs and
the order of loading. So the main lane is buffer 1, and the side lane is buffer 0.
"""

from pcbs import faults
from pcbs.compat import const, native
from pcbs.drivers import EXTENDED, MAIN_LANE, NO_FRAME, SIDE_LANE, DriverError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from pcbs.drivers.contracts import InputPin, OutputPin, Spi

_WRITE = const(0x02)
_READ = const(0x03)
_BIT_MODIFY = const(0x05)
_LOAD_TX = (0x42, 0x40)  # by lane
_READ_RXB0 = const(0x90)

_RXF0 = const(0x00)
_RXF3 = const(0x10)
_CANSTAT = const(0x0E)
_CANCTRL = const(0x0F)
_RXM0 = const(0x20)
_CNF3 = const(0x28)
_EFLG = const(0x2D)
_RXB0CTRL = const(0x60)

_NORMAL = const(0x00)
_LOOPBACK = const(0x40)
_CONFIGURATION = const(0x80)
_RX0IF = const(0x01)
_RX1IF = const(0x02)
_TXREQ0 = const(0x04)  # in READ STATUS
_TXREQ1 = const(0x10)
_ABAT = const(0x10)
_BUKT = const(0x04)
_OVERFLOW = const(0xC0)
_OFF_OR_PASSIVE = const(0x30)
_MOST_POLLS = const(100)


class MCP2515:
    def __init__(self, spi: "Spi", cs: "OutputPin", interrupt: "InputPin", crystal_hz: int) -> None:
        self._write = spi.write
        self._exchange = spi.write_readinto
        self._cs = cs
        self._crystal_hz = crystal_hz
        self._mode = -1  # until started, frames are dropped
        self._status = bytearray(2)
        self._four = bytearray(4)
        # For each lane: a LOAD TX header, and the ID and the buffer that it was last made for.
        self._lanes: list[list[Any]] = [
            [bytearray((op, 0, 0, 0, 0, 0)), -1, None] for op in _LOAD_TX
        ]
        self._rx_frame = bytearray(14)
        self._older_buffer = 0
        self.quiet = interrupt
        self.received_id = 0
        self.received: Any = memoryview(self._rx_frame)[6:]

    @staticmethod
    def bit_timing(crystal_hz: int, bitrate: int) -> bytes:
        """CNF3, CNF2 and CNF1, sampling as near to 87.5 % as the chip allows."""
        for quanta in (16, 20, 18, 14, 12, 10, 8, 6, 5):
            prescaler, rest = divmod(crystal_hz, 2 * quanta * bitrate)
            if not rest and 1 <= prescaler <= 64:
                phase2 = max(2, quanta - 17)
                phase1 = min(8, quanta - 2 - phase2, (quanta - phase2 + 3) // 2)
                propagation = quanta - 1 - phase1 - phase2
                cnf2 = 0x80 | (phase1 - 1) << 3 | propagation - 1
                return bytes((phase2 - 1, cnf2, (phase2 - 2) << 6 | prescaler - 1))
        raise ValueError(f"an MCP2515 cannot make {bitrate} bit/s from a {crystal_hz} Hz crystal")

    def start(
        self, bitrate: int, ids: "Sequence[int]", data_bitrate: int = 0, loopback: bool = False
    ) -> None:
        self._mode = -1
        self._command(b"\xc0")  # RESET
        self._await_mode(_CONFIGURATION)
        setup = self.bit_timing(self._crystal_hz, bitrate) + bytes((_RX0IF | _RX1IF,))  # CANINTE
        self._command(bytes((_WRITE, _CNF3)) + setup)
        if bytes([self._read(_CNF3 + offset)[2] for offset in range(4)]) != setup:
            raise DriverError("the MCP2515's registers do not read back: check SI, SO and SCK")
        self._set_filters(ids)
        self._command(bytes((_WRITE, _RXB0CTRL, _BUKT)))
        mode = _LOOPBACK if loopback else _NORMAL
        self._command(bytes((_WRITE, _CANCTRL, mode)))
        self._await_mode(mode)
        self._mode = mode
        self._older_buffer = 0

    def _await_mode(self, mode: int) -> None:
        for _ in range(_MOST_POLLS):
            status = self._read(_CANSTAT)[2]
            if status & 0xF0 == mode:
                return
        raise DriverError(
            f"the MCP2515's CANSTAT is {status:02X}, not {mode:02X}: "
            + "check its supply, its crystal, CS and the SPI wires"
        )

    def _set_filters(self, ids: "Sequence[int]") -> None:
        first, last, mask = bytearray(5), bytearray(5), bytearray(5)
        _put_id(first, ids[0])
        _put_id(last, ids[-1])
        # On 11-bit frames the mask's last two bytes are compared with data, so use them only if
        # every ID is 29-bit. The caller looks at the ID anyway.
        _put_id(mask, EXTENDED | (0x1FFFFFFF if ids[0] & ids[-1] & EXTENDED else 0x1FFC0000))
        filters = bytes(first[1:] + last[1:] + last[1:])  # none can be switched off
        self._command(bytes((_WRITE, _RXF0)) + filters)
        self._command(bytes((_WRITE, _RXF3)) + filters)
        self._command(bytes((_WRITE, _RXM0)) + bytes(mask[1:]) * 2)

    @native
    def ready(self, lane: int = 0) -> bool:
        cs = self._cs
        status = self._status
        cs(0)
        self._exchange(b"\xa0\x00", status)  # READ STATUS
        cs(1)
        return not status[1] & (_TXREQ0 if lane else _TXREQ1) or self._mode < 0

    @native
    def send(self, can_id: int, data: bytearray, lane: int = 0) -> None:
        made = self._lanes[lane]
        header = made[0]
        if can_id != made[1] or data is not made[2]:
            made[1] = can_id
            made[2] = data
            _put_id(header, can_id)
            header[5] = len(data)
        cs = self._cs
        write = self._write
        cs(0)
        write(header)
        write(data)
        cs(1)
        cs(0)
        # RTS: setting TXREQ by a register write can send the frame twice (errata).
        write(b"\x81" if lane else b"\x82")
        cs(1)

    def cancel(self, lane: int = 0) -> None:
        """Gives up both lanes' frames, and waits for one that is on the wire to end.

        Clearing TXREQ would spare the other lane, but leaves no way to tell when the buffer may be
        written again.
        """
        if not self.ready(lane):
            self._modify(_CANCTRL, _ABAT, _ABAT)
            for _ in range(_MOST_POLLS):
                if self.ready(MAIN_LANE) and self.ready(SIDE_LANE):
                    break
            self._modify(_CANCTRL, _ABAT, 0)

    @native
    def receive(self) -> int:
        cs = self._cs
        exchange = self._exchange
        status = self._status
        header = self._rx_frame
        cs(0)
        exchange(b"\xa0\x00", status)
        cs(1)
        full = status[1] & (_RX0IF | _RX1IF)
        if not full or self._mode < 0:
            return NO_FRAME
        buffer = self._older_buffer if full == _RX0IF | _RX1IF else full - 1
        header[0] = _READ_RXB0 + 4 if buffer else _READ_RXB0
        cs(0)
        exchange(header, header)  # what goes out after the instruction is ignored
        cs(1)
        # A frame that is in buffer 1 now is older than the next one to reach buffer 0.
        self._older_buffer = 0
        if not buffer and not self.quiet():
            self.ready()
            self._older_buffer = status[1] >> 1 & 1

        low = header[2]
        length = header[5]
        can_id = header[1] << 3 | low >> 5
        if low & 0x08:
            can_id = EXTENDED | can_id << 18 | (low & 3) << 16 | header[3] << 8 | header[4]
        self.received_id = can_id
        if length & 0x40 if low & 0x08 else low & 0x10:
            return NO_FRAME  # remote
        return 8 if length & 8 else length & 7

    def check(self) -> int:
        buffer = self._read(_EFLG)  # and CANSTAT, which ends every row of sixteen registers
        # A chip that has reset itself is back in configuration mode.
        if buffer[3] & 0xF0 != self._mode:
            self._mode = -1
            return faults.START_FAILED | faults.CAN_TRANSMIT
        errors = buffer[2]
        found = faults.CAN_TRANSMIT if errors & _OFF_OR_PASSIVE else 0  # it leaves bus-off itself
        if errors & _OVERFLOW:
            self._modify(_EFLG, _OVERFLOW, 0)
            found |= faults.CAN_RECEIVE
        return found

    def _command(self, data: "bytes | bytearray") -> None:
        self._cs(0)
        self._write(data)
        self._cs(1)

    def _read(self, address: int) -> bytearray:
        """Two registers, in bytes 2 and 3."""
        buffer = self._four
        buffer[0] = _READ
        buffer[1] = address
        self._cs(0)
        self._exchange(buffer, buffer)
        self._cs(1)
        return buffer

    def _modify(self, address: int, mask: int, bits: int) -> None:
        buffer = self._four
        buffer[0] = _BIT_MODIFY
        buffer[1] = address
        buffer[2] = mask
        buffer[3] = bits
        self._command(buffer)


def _put_id(buffer: bytearray, can_id: int) -> None:
    """SIDH, SIDL, EID8 and EID0, into bytes 1 to 4."""
    if can_id & EXTENDED:
        buffer[1] = can_id >> 21 & 0xFF
        buffer[2] = can_id >> 13 & 0xE0 | 0x08 | can_id >> 16 & 3
        buffer[3] = can_id >> 8 & 0xFF
        buffer[4] = can_id & 0xFF
    else:
        buffer[1] = can_id >> 3
        buffer[2] = can_id << 5 & 0xE0
