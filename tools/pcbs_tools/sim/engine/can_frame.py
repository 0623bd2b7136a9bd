"""A CAN frame, and how long it occupies the wire (ISO 11898-1)."""

from binascii import hexlify, unhexlify

from pcbs_tools.sim.engine.clock import S
from pcbs_tools.sim.engine.crc import Crc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FD_LENGTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)
_CRC15 = Crc(15, 0x4599, 0)
_TRAILER_BITS = 10  # CRC delimiter, acknowledge slot and delimiter, end of frame


def _stuffed_length(bits: str) -> int:
    """After five equal bits comes one of the other level, which starts the next run."""
    length = len(bits)
    while True:
        low, high = bits.find("00000"), bits.find("11111")
        if low < 0 and high < 0:
            return length
        length += 1
        bits = "1" + bits[low + 5 :] if high < 0 or 0 <= low < high else "0" + bits[high + 5 :]


def _bits(value: int, width: int) -> str:
    return bin(value | 1 << width)[3:]


class Frame:
    def __init__(
        self,
        can_id: int,
        data: bytes,
        extended: bool = False,
        remote: bool = False,
        fd: bool = False,
        brs: bool = False,
        dlc: int | None = None,
    ) -> None:
        self.can_id = can_id
        self.extended = extended
        self.remote = remote
        self.fd = fd
        self.brs = brs
        if dlc is None:
            dlc = len(data)
            if dlc > 8:
                dlc = min(code for code in range(16) if FD_LENGTHS[code] >= len(data))
                data += bytes(FD_LENGTHS[dlc] - len(data))
        self.dlc = dlc
        self.data = b"" if remote else data
        self._bit_counts: tuple[int, int] | None = None

    def to_record(self) -> "list[Any]":
        data = hexlify(self.data).decode()
        return [self.can_id, data, self.extended, self.remote, self.fd, self.brs, self.dlc]

    @staticmethod
    def from_record(record: "list[Any]") -> "Frame":
        return Frame(record[0], unhexlify(record[1]), *record[2:])

    def arbitration_field(self) -> int:
        """The 32 bits after the start bit; the lowest value wins the bus."""
        if self.extended:
            return self.can_id >> 18 << 21 | 3 << 19 | (self.can_id & 0x3FFFF) << 1 | self.remote
        return self.can_id << 21 | self.remote << 20

    def wire_ns(self, bitrate: int, data_bitrate: int) -> int:
        if self._bit_counts is None:
            self._bit_counts = self._count_fd_bits() if self.fd else (self._count_bits(), 0)
        nominal_bits, data_bits = self._bit_counts
        return nominal_bits * S // bitrate + data_bits * S // (
            data_bitrate if self.brs else bitrate
        )

    def _count_bits(self) -> int:
        if self.extended:
            width, head = 39, self.arbitration_field() << 6 | self.dlc
        else:
            width, head = 19, self.arbitration_field() >> 19 << 5 | self.dlc
        covered = head.to_bytes(5, "big") + self.data  # leading zeros leave this CRC alone
        value = int.from_bytes(covered, "big") << 15 | _CRC15.of(covered)
        return _stuffed_length(_bits(value, width + 8 * len(self.data) + 15)) + _TRAILER_BITS

    def _count_fd_bits(self) -> tuple[int, int]:
        field = _bits(self.arbitration_field(), 33)
        head = (field if self.extended else field[:14]) + ("101" if self.brs else "100")
        body = _bits(self.dlc, 5) + _bits(int.from_bytes(self.data, "big"), 8 * len(self.data))
        check_bits = 27 if len(self.data) <= 16 else 32  # stuff count, CRC, fixed stuff bits
        nominal_bits = _stuffed_length(head)
        data_bits = _stuffed_length(head + body) - nominal_bits + check_bits
        return nominal_bits + _TRAILER_BITS, data_bits
