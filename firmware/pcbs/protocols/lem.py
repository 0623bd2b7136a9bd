"""LEM CAB 1500, CAB-SF 1500 and CAB500. Speaking these makes no functional-safety claim."""

from pcbs import faults as f
from pcbs.compat import const
from pcbs.kernels.sampling import CURRENT, NOW_US, SECOND_CURRENT, take_mean
from pcbs.kernels.wire import put, put_crc8
from pcbs.protocols.base import Protocol, Stream, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.settings.values import Values

_CLAMP_MA = const(1_550_000)
_CLAMP_SLACK_MA = const(1_000)  # noise at the limit is no error
_PLAUSIBLE_GAP_MA = const(44_000)

_INTERNAL_ERROR = f.INVALID_ANY | f.DEGRADED_ANY | f.HOT_ANY | f.TOO_HIGH_ANY
# In order of priority.
_CAB500_CODES = (
    (0x49, f.ADC_DEAD | f.ADC_STUCK | f.SAMPLE_GAP),  # no new data
    (0x47, f.INVALID_ANY),  # ADC channel
    (0x41, f.TOO_HIGH_ANY),
    (0x40, f.STORED_ANY),  # memory
    (0x4B, f.EXCITATION_WRONG),  # reference voltage
    (0x47, f.TEMPERATURE_ANY | f.HOT_ANY),  # the sensor has no code for these
)


class _Frame1500(Stream):
    def configure(self, settings: "Values") -> None:
        super().configure(settings)
        self._supply: int = settings["supply_status"] << 2

    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        current_ma = (mean + 8) >> 4
        data[0] = self.count << 4 | self._supply | self._cross_check(current_ma)
        if found & _INTERNAL_ERROR or abs(current_ma) > _CLAMP_MA + _CLAMP_SLACK_MA:
            data[0] |= 0x02
        self.count = self.count % 15 + 1  # 0 is sent only once
        put(data, 1, 3, clamp(current_ma, -_CLAMP_MA, _CLAMP_MA) + 0x800000, self.little)
        put_crc8(data)
        return data

    def _cross_check(self, current_ma: int) -> int:
        return 0


class _FrameSf1500(_Frame1500):
    WINDOWS = (CURRENT, SECOND_CURRENT)

    def _cross_check(self, current_ma: int) -> int:
        """Writes the "digital current", and returns the safety goal violation bit."""
        state = self.node.meter.state
        second_ma = take_mean(state, SECOND_CURRENT, state[NOW_US]) >> 4
        second_a = (clamp(second_ma, -_CLAMP_MA, _CLAMP_MA) + 500) // 1000
        put(self.data, 4, 2, second_a + 0x8000, self.little)
        return abs(current_ma - second_ma) > max(_PLAUSIBLE_GAP_MA, abs(current_ma) // 5)


class _Frame500(Stream):
    def encode(self, mean: int, found: int) -> bytearray:
        data = self.data
        if found & f.INVALID_ANY:
            put(data, 0, 4, -1, 0)
        else:
            put(data, 0, 4, (mean + 8) >> 4, self.little)
            data[3 if self.little else 0] ^= 0x80  # the offset, 80000000
        put(data, 5, 3, 0xCAB516, 0)
        data[4] = 100 << 1
        if found:
            for code, causes in _CAB500_CODES:
                if found & causes:
                    data[4] = code << 1 | 1
                    break
        return data


class Cab1500(Protocol):
    STREAMS = (("current", _Frame1500),)
    DEFAULTS = {"current_id": 0x3C2, "positive_overcurrent_a": 1600, "negative_overcurrent_a": 1600}


class CabSf1500(Cab1500):
    STREAMS = (("current", _FrameSf1500),)
    NEEDS = ("coarse",)


class Cab500(Protocol):
    STREAMS = (("current", _Frame500),)
    DEFAULTS = {"current_id": 0x3C2}
