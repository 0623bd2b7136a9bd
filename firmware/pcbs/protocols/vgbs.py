"""Cyntec VGBS3 result frames."""

from pcbs import faults as f
from pcbs.compat import native
from pcbs.kernels.sampling import NO_WINDOW
from pcbs.kernels.wire import put, put_crc8
from pcbs.protocols.base import Protocol, Stream, flags

_STATE = (
    (0x10, f.TOO_HIGH_ANY),
    (0x20, f.COARSE_RANGE | f.SAMPLE_GAP | f.DEGRADED_ANY),  # reduced precision
    (0x40, f.INVALID_ANY | f.CLIPPED_ANY | f.TEMPERATURE_ANY | f.UNCALIBRATED),
    (
        0x80,
        f.SETTINGS_DAMAGED | f.STORE_FAILED | f.START_FAILED | f.HOT_ANY | f.SHUNT_UNDER_MINUS_50C,
    ),
)


class _Current(Stream):
    @native
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        count = self.count
        self.count = (count + 1) & 15
        data[1] = flags(found, _STATE) | count if found else count
        put(data, 2, 4, (mean + 8) >> 4, self.little)
        put_crc8(data)
        return data


class _Temperature(Stream):
    LENGTH = 6
    WINDOWS = (NO_WINDOW,)
    URGENT = 0
    GIVES_WAY = True

    @native
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        data[0] = 0x04
        data[1] = flags(found & ~f.COARSE_RANGE, _STATE) | self.count if found else self.count
        self.count = (self.count + 1) & 15
        put(data, 2, 4, self.node.thermometer.shunt_dc, self.little)
        return data


class Vgbs(Protocol):
    STREAMS = (("current", _Current), ("temperature", _Temperature))
    DEFAULTS = {"current_id": 0x101, "temperature_id": 0x525, "temperature_period_ms": 100}
    COMMANDS = ("pcbs.protocols.vgbs_commands", "VgbsCommands")
