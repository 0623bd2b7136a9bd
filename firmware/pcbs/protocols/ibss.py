"""Saykal HV-IBSS: seven result frames and an error frame, or all of it in one CAN FD frame."""

from pcbs import faults as f
from pcbs.compat import const
from pcbs.kernels import sampling as k
from pcbs.kernels.wide import WIDE_BYTES, wide_put, wide_scale
from pcbs.kernels.wire import TICKS_MASK, put
from pcbs.measure.exact import exact_mean
from pcbs.measure.totals import ENERGY, MILLIWATT_HOURS, WATT_HOURS
from pcbs.protocols.base import Protocol, Stream, clamp, flags

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from pcbs.node import Node
    from pcbs.settings.values import Values

# Where each field is in the CAN FD frame. The classic frames are cut from it.
_CURRENT = const(12)
_POWER = const(16)
_ENERGY = const(20)
_TEMPERATURE = const(28)
_SYSTEM_ERRORS = const(29)
_MEASUREMENT_ERRORS = const(30)
_COUNTER = const(31)
# In the order of their IDs: where from, how many bytes, frame length.
_RESULTS = {
    "current": (_CURRENT, 4, 8),
    "voltage1": (0, 4, 8),
    "voltage2": (4, 4, 8),
    "voltage3": (8, 4, 8),
    "power": (_POWER, 4, 8),
    "energy": (_ENERGY, 8, 8),
    "temperature": (_TEMPERATURE, 1, 1),
}
_RESULT_ORDER = ("current", "voltage1", "voltage2", "voltage3", "power", "energy", "temperature")

_OLDEST_RESULT_US = const(30_000)
_OVERVOLTAGE_MV = const(1_000_000)
_REVERSED_MV = const(-1_000)  # the fields are unsigned; less than this is noise around zero

_SYSTEM_FLAGS = (
    (0x02, f.UNCALIBRATED),
    (0x04, f.SETTINGS_DAMAGED | f.TOTALS_DAMAGED | f.STORE_FAILED),
    (0x08, f.CAN_RECEIVE),
    (0x10, f.CAN_TRANSMIT),
    (0x20, f.HOT_ANY | f.TEMPERATURE_ANY),
)
_MEASUREMENT_FLAGS = (
    (0x01, f.ADC_DEAD | f.ADC_STUCK | f.SAMPLE_GAP),
    (0x02, f.ADC_CORRUPT | f.CHANNELS_DISAGREE),
    (0x04, f.ADC_RESET),
    (0x08, f.VOLTAGE_CLIPPED),
    (0x10, f.TOO_HIGH_ANY),
)


class _FdFrame(Stream):
    LENGTH = 32
    WINDOWS = (k.CURRENT, k.POWER, k.VOLTAGE1, k.VOLTAGE1 + 1, k.VOLTAGE1 + 2)
    _ENERGY_UNIT = WATT_HOURS

    def __init__(self, node: "Node", name: str) -> None:
        super().__init__(node, name)
        self._wide = bytearray(WIDE_BYTES)

    def configure(self, settings: "Values") -> None:
        self.little = int(settings["byte_order"] == "little")

    def encode(self, mean: int, found: int) -> "bytearray | None":
        data = self.data
        put(data, _CURRENT, 4, (mean + 8) >> 4, self.little)
        found |= self._put_voltages() | self._put_power() | self._put_energy()
        degrees = (self.node.thermometer.shunt_mc + 25_500) // 1000
        data[_TEMPERATURE] = clamp(degrees, 0, 255)
        if degrees < 0:
            found |= f.NO_TEMPERATURE
        data[_SYSTEM_ERRORS] = flags(found, _SYSTEM_FLAGS) if found else 0
        data[_MEASUREMENT_ERRORS] = flags(found, _MEASUREMENT_FLAGS) if found else 0
        data[_COUNTER] = self.count
        self.count = (self.count + 1) & 0xFF
        return data

    def _put_voltages(self) -> int:
        state = self.node.meter.state
        found = 0
        for index in range(3):
            voltage_mv = k.take_mean(state, k.VOLTAGE1 + index, state[k.NOW_US])
            put(self.data, 4 * index, 4, max(0, voltage_mv), self.little)
            if not _REVERSED_MV <= voltage_mv <= _OVERVOLTAGE_MV:
                found = f.VOLTAGE_CLIPPED
        return found

    def _put_power(self) -> int:
        state = self.node.meter.state
        wide = self._wide
        exact_mean(wide, state, k.take_mean(state, k.POWER, state[k.NOW_US]), 8192, 125)
        if wide[-1] & 0x80:
            wide_scale(wide, -1, 0)
        return f.CLIPPED_ANY if wide_put(wide, self.data, _POWER, 4, 0, self.little) else 0

    def _put_energy(self) -> int:
        energy = self.node.totals.convert(ENERGY, self._ENERGY_UNIT)
        return f.TOTALS_DAMAGED if wide_put(energy, self.data, _ENERGY, 8, 1, self.little) else 0


class _ErrorFrame(_FdFrame):
    """Goes first, and measures for all: a warning reaches the bus before its values."""

    _ENERGY_UNIT = MILLIWATT_HOURS

    def __init__(self, node: "Node", name: str) -> None:
        super().__init__(node, name)
        self._errors = bytearray(3)
        self.measured_at = 0

    def encode(self, mean: int, found: int) -> "bytearray | None":
        _FdFrame.encode(self, mean, found)
        self.measured_at = self.node.meter.state[k.NOW_US]
        self.node.has_lost_frame = False
        due_us = self.node.schedule.due_us
        for index in range(1, len(due_us)):  # a held-up result may have skipped to another slot
            due_us[index] = due_us[0]
        for index in range(3):
            self._errors[index] = self.data[_TEMPERATURE + index]
        return self._errors if self._errors[1] or self._errors[2] else None


class _Result(Stream):
    WINDOWS = (k.NO_WINDOW,)

    def __init__(self, node: "Node", name: str) -> None:
        super().__init__(node, name)
        self._start, self._size, length = _RESULTS[name]
        self.data = bytearray(length)

    def encode(self, mean: int, found: int) -> "bytearray | None":
        node = self.node
        leader: Any = node.schedule.streams[0]
        # A result has no flag of its own: it must not go without its error frame, long after,
        # or twice.
        age_us = (node.meter.state[k.NOW_US] - leader.measured_at) & TICKS_MASK
        if node.has_lost_frame or age_us > _OLDEST_RESULT_US or self.count == leader.count:
            return None
        self.count = leader.count
        data = self.data
        source = leader.data
        end = self._start + self._size
        for index in range(-self._size, 0):
            data[index] = source[end + index]
        return data


class Ibss(Protocol):
    STREAMS = (("error", _ErrorFrame),) + tuple([(name, _Result) for name in _RESULT_ORDER])
    DEFAULTS = {"current_id": 0x531}
    NEEDS = ("voltage1", "voltage2", "voltage3")
    KEEPS_TOTALS = True
    OVERCURRENT_AT_RATING = True

    @classmethod
    def plan(cls, settings: "Values") -> "list[tuple[str, int, int, str]]":
        first_id, period_ms, mode = (
            settings["current_id"] - 1,
            settings["period_ms"],
            settings["mode"],
        )
        return [(name, first_id + i, period_ms, mode) for i, (name, _) in enumerate(cls.STREAMS)]


class IbssFd(Protocol):
    STREAMS = (("current", _FdFrame),)
    DEFAULTS = {"current_id": 0x11223344, "extended_ids": True}
    NEEDS = ("CAN FD",) + Ibss.NEEDS
    KEEPS_TOTALS = True
    OVERCURRENT_AT_RATING = True
