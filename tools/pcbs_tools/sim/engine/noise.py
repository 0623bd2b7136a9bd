"""Seeded random numbers that are the same on every interpreter."""

import math

_MODULUS = 2**31 - 1  # Park and Miller's generator
_MULTIPLIER = 48_271
_TABLE_SIZE = 4096


class Noise:
    def __init__(self, seed: int) -> None:
        self._state = seed % (_MODULUS - 1) + 1
        # Picking from a table is several times quicker than a logarithm and a cosine a sample.
        half = [self._box_muller() for _ in range(_TABLE_SIZE // 2)]
        rms = math.sqrt(sum(value * value for value in half) / len(half))
        self._normal = [sign * value / rms for value in half for sign in (1, -1)]

    def below(self, limit: int) -> int:
        self._state = self._state * _MULTIPLIER % _MODULUS
        return self._state % limit

    def normal(self) -> float:
        """Mean 0, standard deviation 1."""
        self._state = state = self._state * _MULTIPLIER % _MODULUS
        return self._normal[state % _TABLE_SIZE]

    def flip_a_bit(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        if damaged:
            damaged[self.below(len(damaged))] ^= 1 << self.below(8)
        return bytes(damaged)

    def _box_muller(self) -> float:
        radius = math.sqrt(-2 * math.log(self.below(_MODULUS) / _MODULUS))
        return radius * math.cos(2 * math.pi * self.below(_MODULUS) / _MODULUS)
