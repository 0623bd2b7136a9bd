"""Tells a field's byte order from its values.

Read in the wrong order, a value is usually beyond any sensor's range. Where it is not, its
noise lands in the top byte, and it leaps from frame to frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median_low

from pcbs_tools.decoding.fields import ByteOrder, Value

_ROUGHER = 16  # how many times larger a step must be to count against an order
_LEAST_STEPS = 3


@dataclass(frozen=True)
class Readings:
    """The same frames read both ways."""

    field: Value
    big: Sequence[float]
    little: Sequence[float]

    def typical(self, order: ByteOrder) -> float:
        return median_low(self.big if order == "big" else self.little)

    def shown_order(self) -> ByteOrder | None:
        """The order that the values prove, if they prove one."""
        big_wild, little_wild = (
            sum(abs(value) > self.field.largest for value in values) / len(values)
            for values in (self.big, self.little)
        )
        if abs(big_wild - little_wild) > 0.25:
            return "big" if big_wild < little_wild else "little"
        # A set, so that a load which switches between two levels counts as one piece of evidence.
        steps = {
            (abs(big - last_big), abs(little - last_little))
            for (last_big, last_little), (big, little) in pairwise(
                zip(self.big, self.little, strict=True)
            )
        }
        for_big = sum(little > big * _ROUGHER for big, little in steps)
        for_little = sum(big > little * _ROUGHER for big, little in steps)
        if for_big >= max(_LEAST_STEPS, 4 * for_little):
            return "big"
        if for_little >= max(_LEAST_STEPS, 4 * for_big):
            return "little"
        return None


class BothOrders:
    """Reads one field as big-endian and as little-endian."""

    def __init__(self, field: Value) -> None:
        self.field = field
        self._both = replace(field, order="big"), replace(field, order="little")
        lowest, highest = field.raw_range
        # In a shorter field the ends are ordinary values, or another layout's zeros.
        self._ends = (lowest, lowest + 1, highest) if field.bits >= 32 else ()

    def values(self, data: bytes | bytearray) -> tuple[float, float]:
        big, little = self._both
        return big.value(data), little.value(data)

    def saturated(self, data: bytes | bytearray) -> bool:
        return any(field.raw(data) in self._ends for field in self._both)

    def believable(self, data: bytes | bytearray) -> bool:
        return min(map(abs, self.values(data))) <= self.field.largest or self.saturated(data)

    def readings(self, frames: Sequence[bytes | bytearray]) -> Readings:
        big, little = zip(*map(self.values, frames), strict=True)
        return Readings(self.field, big, little)
