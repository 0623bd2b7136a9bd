"""Arithmetic past 30 bits, without big integers.

A Q28 number is a fraction times 2^28. A wide number is 12 bytes of two's complement, low byte
first, and is changed in place.
"""

from pcbs.compat import const, micropython, ptr8

ONE = const(1 << 28)
WIDE_BYTES = const(12)


@micropython.viper
def multiply(value: int, q28: int) -> int:
    """value × q28, rounded; |q28| is at most ONE."""
    high = value >> 14
    low = value & 0x3FFF
    q_high = q28 >> 14
    q_low = q28 & 0x3FFF
    cross = (high * q_low >> 2) + (low * q_high >> 2) + (low * q_low >> 16)
    return high * q_high + ((cross + 0x800) >> 12)


@micropython.viper
def fraction(part: int, whole: int) -> int:
    """part / whole in Q28, rounded down, for 0 <= part < whole <= 2^29."""
    quotient = 0
    for _ in range(28):
        part <<= 1
        quotient <<= 1
        if part >= whole:
            part -= whole
            quotient += 1
    return quotient


@micropython.viper
def log2_q23(value: int) -> int:
    """log2 of a positive integer, times 2^23; good to 0.0003."""
    result = 14
    while value >= 0x8000:
        value >>= 1
        result += 1
    while value < 0x4000:
        value <<= 1
        result -= 1
    for _ in range(15):  # each squaring brings out one more binary digit
        value = (value * value + 0x2000) >> 14
        result <<= 1
        if value >= 0x8000:
            value >>= 1
            result += 1
    return result << 8


@micropython.viper
def wide_scale(wide: ptr8, factor: int, addend: int):
    """wide = wide × factor + addend, for |factor| < 2^21 and |addend| <= 2^29."""
    for at in range(WIDE_BYTES):
        addend += wide[at] * factor
        wide[at] = addend & 0xFF
        addend >>= 8


@micropython.viper
def wide_divide(wide: ptr8, divisor: int):
    """wide = wide // divisor, for 0 < divisor <= 2^22."""
    at = WIDE_BYTES - 1
    remainder = divisor - 1 if wide[at] >> 7 else 0
    while at >= 0:
        remainder = remainder << 8 | wide[at]
        digit = remainder // divisor
        remainder -= digit * divisor
        wide[at] = digit
        at -= 1


@micropython.viper
def wide_add(wide: ptr8, other: ptr8, factor: int):
    """wide += other × factor, for |factor| < 2^21."""
    carry = 0
    for at in range(WIDE_BYTES):
        carry += wide[at] + other[at] * factor
        wide[at] = carry & 0xFF
        carry >>= 8


@micropython.viper
def wide_put(wide: ptr8, data: ptr8, at: int, size: int, signed: int, little: int) -> int:
    """Write a wide number to a field, saturating. Returns 1 if it did not fit."""
    padding = 0xFF if wide[WIDE_BYTES - 1] >> 7 else 0
    misfit = (wide[size - 1] ^ padding) >> 7 if signed else padding
    for index in range(size, WIDE_BYTES):
        misfit |= wide[index] ^ padding
    for index in range(size):
        byte = wide[index]
        if misfit:
            byte = padding ^ 0xFF
            if signed and index == size - 1:
                byte ^= 0x80
        data[at + index if little else at + size - 1 - index] = byte
    return 1 if misfit else 0
