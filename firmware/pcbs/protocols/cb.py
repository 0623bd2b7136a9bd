"""C&B formats A to D (CB1000F8436A datasheet, section 7.2)."""

from pcbs import faults as f
from pcbs.compat import native
from pcbs.kernels.sampling import NO_WINDOW
from pcbs.kernels.wide import WIDE_BYTES, wide_put
from pcbs.kernels.wire import put, put_crc8
from pcbs.measure.exact import exact_mean
from pcbs.protocols.base import Protocol, Stream, clamp, flags

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.settings.values import Values

_COMMANDS = ("pcbs.protocols.vgbs_commands", "CbCommands")
_HARDWARE = f.ADC_DEAD | f.ADC_RESET | f.ADC_STUCK | f.CHANNELS_DISAGREE

_A_CURRENT_FLAGS = ((0x10, f.TOO_HIGH_ANY), (0x20, f.INVALID_ANY | f.DEGRADED_ANY))
_A_TEMPERATURE_FLAGS = ((0x10, f.BOARD_OVER_125C), (0x20, f.SHUNT_OVER_150C))
_B_CURRENT_FLAGS = ((0x01, f.INVALID_ANY | f.CLIPPED_ANY), (0x02, _HARDWARE | f.STORED_ANY))
_B_TEMPERATURE_FLAGS = (
    (0x01, f.NO_BOARD_TEMPERATURE),
    (0x02, f.TEMPERATURE_ANY | f.ADC_ANY),
    (0x04, f.BOARD_OVER_125C),
    (0x08, f.SHUNT_OVER_150C),
)


class _Stream(Stream):
    def configure(self, settings: "Values") -> None:
        super().configure(settings)
        self.version: int = settings["version_byte"]

    def put_current24(self, mean: int) -> int:
        """Bytes 1 to 3 of formats B and C. Returns a fault if the current does not fit."""
        current_ma = (mean + 8) >> 4
        field = clamp(current_ma + 0x800000, 0, 0xFFFFFF)
        put(self.data, 1, 3, field, self.little)
        return 0 if field == current_ma + 0x800000 else f.CLIPPED_ANY

    def finish(self, low_nibble: int) -> bytearray:
        """Byte 0 and the CRC of formats B and C."""
        self.data[0] = self.count << 4 | low_nibble
        self.count = (self.count + 1) & 15
        put_crc8(self.data)
        return self.data


class _CurrentA(Stream):
    LENGTH = 6

    def configure(self, settings: "Values") -> None:
        super().configure(settings)
        self._microamperes = bytearray(WIDE_BYTES) if settings["current_unit"] == "uA" else None

    @native
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        wide = self._microamperes
        state = flags(found, _A_CURRENT_FLAGS) if found else 0
        if wide:
            exact_mean(wide, self.node.meter.state, mean, 125, 2)
            state |= 0x40 | wide_put(wide, data, 2, 4, 1, self.little) << 4
        else:
            put(data, 2, 4, (mean + 8) >> 4, self.little)
        data[1] = state | self.count
        self.count = (self.count + 1) & 15
        return data


class _TemperatureA(Stream):
    LENGTH = 6
    WINDOWS = (NO_WINDOW,)
    URGENT = f.HOT_ANY
    GIVES_WAY = True

    @native
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        data[0] = 0x04
        data[1] = (flags(found, _A_TEMPERATURE_FLAGS) if found else 0) | self.count
        put(data, 2, 4, self.node.thermometer.shunt_dc, self.little)
        self.count = (self.count + 1) & 15
        return data


class _CurrentB(_Stream):
    def encode(self, mean: int, found: int) -> bytearray:
        found |= self.put_current24(mean)
        self.data[6] = self.version
        return self.finish(flags(found, _B_CURRENT_FLAGS) if found else 0)


class _TemperatureB(_Stream):
    WINDOWS = (NO_WINDOW,)
    URGENT = f.HOT_ANY | f.TEMPERATURE_ANY | f.NO_BOARD_TEMPERATURE
    GIVES_WAY = True

    def configure(self, settings: "Values") -> None:
        super().configure(settings)
        self._offset, self._lowest = (
            (55, 0) if settings["b_temperature"] == "offset55" else (0, -128)
        )

    def encode(self, mean: int, found: int) -> bytearray:
        if self._put_degrees(1, self.node.thermometer.shunt_mc):
            found |= f.NO_TEMPERATURE
        if self._put_degrees(2, self.node.thermometer.board_mc):
            found |= f.NO_BOARD_TEMPERATURE
        return self.finish(flags(found, _B_TEMPERATURE_FLAGS) if found else 0)

    def _put_degrees(self, at: int, temperature_mc: int) -> bool:
        """True if it does not fit."""
        value = (temperature_mc + 500) // 1000 + self._offset
        field = clamp(value, self._lowest, self._lowest + 255)
        self.data[at] = field & 0xFF
        return field != value


class _FrameC(_Stream):
    def encode(self, mean: int, found: int) -> bytearray:
        found |= self.put_current24(mean)
        put(self.data, 4, 2, self.node.thermometer.shunt_dc, self.little)
        if not found:
            return self.finish(0)
        status = 1 if found & f.INVALID_ANY else 2 if found & f.TOO_HIGH_ANY else 0
        status = status or (3 if found & f.HOT_ANY else 0)
        return self.finish(status << 2 | (0x02 if found & (_HARDWARE | f.DEGRADED_ANY) else 0))


class _FrameD(_Stream):
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        put(data, 0, 4, (mean + 8) >> 4, self.little)
        data[3 if self.little else 0] ^= 0x80  # the offset, 80000000
        if found & (_HARDWARE | f.DEGRADED_ANY):
            data[4] = 0xA1
        elif found & (f.INVALID_ANY | f.CLIPPED_ANY):
            data[4] = 0xA3
        else:
            data[4] = 0xC1 if found & f.HOT_ANY else 0xC8
        data[7] = self.version
        return data


class FormatA(Protocol):
    STREAMS = (("current", _CurrentA), ("temperature", _TemperatureA))
    DEFAULTS = {"current_id": 0x301, "temperature_id": 0x325, "temperature_period_ms": 100}
    COMMANDS = _COMMANDS


class FormatB(Protocol):
    STREAMS = (("current", _CurrentB), ("temperature", _TemperatureB))
    DEFAULTS = {"current_id": 0x3C2, "temperature_id": 0x6C2, "temperature_period_ms": 100}
    COMMANDS = _COMMANDS


class FormatC(Protocol):
    STREAMS = (("current", _FrameC),)
    DEFAULTS = {"current_id": 0x3C2, "positive_overcurrent_a": 1550, "negative_overcurrent_a": 1550}
    COMMANDS = _COMMANDS


class FormatD(Protocol):
    STREAMS = (("current", _FrameD),)
    DEFAULTS = {"current_id": 0x3C0}
    COMMANDS = _COMMANDS
