"""Means in units finer than the kernels' own, for fields of more than 30 bits."""

from pcbs.kernels.integers import fraction
from pcbs.kernels.sampling import TAKEN_REMAINDER, TAKEN_US
from pcbs.kernels.wide import WIDE_BYTES, wide_divide, wide_scale
from pcbs.kernels.wire import put

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array


def exact_mean(wide: bytearray, state: "array[int]", mean: int, factor: int, divisor: int) -> None:
    """wide = the mean just taken, with the part that rounding left off, × factor / divisor."""
    part = fraction(state[TAKEN_REMAINDER], state[TAKEN_US] or 1)
    put(wide, 0, WIDE_BYTES, mean, 1)
    wide_scale(wide, 256, part >> 20)
    wide_scale(wide, factor, 128 * divisor)
    wide_divide(wide, 256 * divisor)
