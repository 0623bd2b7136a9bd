"""Unreflected CRCs of 8 to 16 bits, a byte at a time."""


class Crc:
    def __init__(self, width: int, polynomial: int, seed: int) -> None:
        self._shift = width - 8
        self._mask = (1 << width) - 1
        self._seed = seed
        self._table = []
        for byte in range(256):
            value = byte << self._shift
            for _ in range(8):
                value = (value << 1 ^ (polynomial if value >> width - 1 else 0)) & self._mask
            self._table.append(value)

    def of(self, data: bytes) -> int:
        value, table, shift, mask = self._seed, self._table, self._shift, self._mask
        for byte in data:
            value = (value << 8 & mask) ^ table[value >> shift ^ byte]
        return value
