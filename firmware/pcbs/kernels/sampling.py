"""What happens to every sample: scaling, range choice, plausibility, averaging and totals.

All of it works on one array of integers, `state`, laid out below. Current is in sixteenths of a
milliampere, voltage in millivolts, and power in their product over 2^20 (65.536 mW).
"""

from pcbs import faults
from pcbs.compat import const, micropython, ptr32

_TICKS_MASK = const(0x1FFFFFFF)

# What a driver returns for a conversion that is not a current sample.
NO_SAMPLE = const(-1)

NOW_US = const(0)
_AGE_US = const(1)  # of the latest good sample
SAMPLE_PERIOD_US = const(2)
STALE_US = const(3)  # the age at which a sample stops being believed
SAMPLES = const(4)  # wraps at 2^29
SAMPLES_LOST = const(5)
SAMPLE_FAULTS = const(6)
SLOW_FAULTS = const(7)
SEEN_FAULTS = const(8)  # gathers until its reader clears it
TAKEN_FAULTS = const(9)  # this and the next two describe the latest take_mean()
TAKEN_REMAINDER = const(10)
TAKEN_US = const(11)
FINE_FULL_SCALE = const(12)
FINE_LIMIT = const(13)  # where the coarse channel takes over
TOLERANCE = const(14)  # between the two channels, on top of 1/64 of the reading
THRESHOLDS = const(15)  # positive set and clear, negative set and clear; magnitudes
INPUT_COUNT = const(19)
WINDOW_MASK = const(20)  # bit n: window n is in use
KEEP_TOTALS = const(21)
_POWER_REMAINDER = const(22)
PEAK_HIGH = const(23)
PEAK_LOW = const(24)
_DOUBTED = const(25)  # samples that may still be from before a gap

# Sums since the totals last collected them: samples, time, then a low and a high part for each of
# charge out, charge in, energy out and energy in.
BATCH = const(26)
BATCH_SIZE = const(10)

# One block for each ADC input: fine current, coarse current, voltages.
INPUTS = const(BATCH + BATCH_SIZE)
INPUT_SIZE = const(7)
IN_CHANNEL = const(0)
IN_RAIL = const(1)  # the count that means "clipped"
IN_ZERO = const(2)
IN_SHIFT = const(3)
IN_SCALE = const(4)  # value = (count - zero) × 2^shift × scale, with scale in Q28
IN_VALUE = const(5)
_IN_SLEW = const(6)  # the latest change, fading by half with each sample
_COARSE = const(INPUTS + INPUT_SIZE)
_VOLTAGES = const(_COARSE + INPUT_SIZE)

# One block for each averaged quantity: the value held since the latest sample, and its integral
# over time in three parts of 15, 15 and 30 bits.
WINDOWS = const(INPUTS + 5 * INPUT_SIZE)
WINDOW_SIZE = const(6)
_LOW = const(1)
_MIDDLE = const(2)
_HIGH = const(3)
ELAPSED_US = const(4)
WINDOW_FAULTS = const(5)
CURRENT = const(0)
SECOND_CURRENT = const(1)
POWER = const(2)
VOLTAGE1 = const(3)
NO_WINDOW = const(-1)

STATE_SIZE = const(WINDOWS + 6 * WINDOW_SIZE)


@micropython.viper
def advance(state: ptr32, now: int):
    """Integrate the held values up to `now`. Weighted by time, frames add up to the charge."""
    step_us = (now - state[NOW_US]) & _TICKS_MASK
    state[NOW_US] = now
    age_us = state[_AGE_US] + step_us
    if age_us > state[STALE_US]:
        state[SAMPLE_FAULTS] = state[SAMPLE_FAULTS] | int(faults.SAMPLE_GAP)
        age_us = age_us if age_us < 1 << 28 else 1 << 28
        step_us = step_us if step_us < 0x4000 else 0x3FFF
    state[_AGE_US] = age_us
    found = state[SAMPLE_FAULTS] | state[SLOW_FAULTS]
    state[SEEN_FAULTS] = state[SEEN_FAULTS] | found
    mask = state[WINDOW_MASK]
    at = WINDOWS
    while mask:
        if mask & 1:
            value = state[at]
            part = state[at + _LOW] + (value & 0x7FFF) * step_us
            state[at + _LOW] = part & 0x7FFF
            part = state[at + _MIDDLE] + (value >> 15) * step_us + (part >> 15)
            state[at + _MIDDLE] = part & 0x7FFF
            state[at + _HIGH] = state[at + _HIGH] + (part >> 15)
            state[at + ELAPSED_US] = state[at + ELAPSED_US] + step_us
            state[at + WINDOW_FAULTS] = state[at + WINDOW_FAULTS] | found
        mask >>= 1
        at += WINDOW_SIZE


@micropython.viper
def take_mean(state: ptr32, window: int, now: int) -> int:
    """Close a window and return its mean, rounded down. The next window starts here."""
    advance(state, now)
    found = state[SAMPLE_FAULTS] | state[SLOW_FAULTS]
    if window == NO_WINDOW:
        state[TAKEN_FAULTS] = found
        return 0
    at = WINDOWS + window * WINDOW_SIZE
    state[TAKEN_FAULTS] = found | state[at + WINDOW_FAULTS]
    elapsed_us = state[at + ELAPSED_US]
    mean = state[at]
    remainder = state[at + _HIGH]
    if elapsed_us:
        mean = 0
        if remainder < 0:
            mean = -1
            remainder += elapsed_us
        low = state[at + _MIDDLE] << 15 | state[at + _LOW]
        bits = 15 if elapsed_us < 0x8000 else 3  # long division, in the largest digits that fit
        left = 30
        while left:
            left -= bits
            remainder = remainder << bits | low >> left & (1 << bits) - 1
            digit = remainder // elapsed_us
            remainder -= digit * elapsed_us
            mean = (mean << bits) + digit
    state[TAKEN_REMAINDER] = remainder
    state[TAKEN_US] = elapsed_us
    for index in range(at + 1, at + WINDOW_SIZE):
        state[index] = 0
    return mean


@micropython.viper
def add_sample(state: ptr32, counts: ptr32, outcome: int, now: int):
    """Take in one result. `outcome` is the driver's: 0, a fault, or NO_SAMPLE."""
    advance(state, now)
    if outcome:
        if outcome != NO_SAMPLE:
            state[SAMPLE_FAULTS] = state[SAMPLE_FAULTS] | outcome
        return

    clipped = 0
    at = INPUTS
    for index in range(state[INPUT_COUNT]):
        value = counts[state[at + IN_CHANNEL]]
        limit = state[at + IN_RAIL]
        if value >= limit or value + limit <= 0:
            clipped |= 1 << index
            value = limit if value > 0 else 0 - limit
        # multiply(), written out: a call costs more than its arithmetic.
        value = (value - state[at + IN_ZERO]) << state[at + IN_SHIFT]
        high = state[at + IN_SCALE] >> 14
        low = state[at + IN_SCALE] & 0x3FFF
        cross = ((value >> 14) * low >> 2) + ((value & 0x3FFF) * high >> 2)
        value = (value >> 14) * high + ((cross + ((value & 0x3FFF) * low >> 16) + 0x800) >> 12)
        slew = value - state[at + IN_VALUE] if state[SAMPLES] else 0
        slew = slew if slew > 0 else 0 - slew
        limit = state[at + _IN_SLEW] >> 1
        state[at + _IN_SLEW] = slew if slew > limit else limit
        state[at + IN_VALUE] = value
        at += INPUT_SIZE

    # The fine channel should show what the coarse one does, as far as its range goes.
    current = state[INPUTS + IN_VALUE]
    coarse = state[_COARSE + IN_VALUE]
    size = current if current > 0 else 0 - current
    limit = state[FINE_FULL_SCALE]
    gap = (limit if coarse > limit else coarse if coarse + limit > 0 else 0 - limit) - current
    gap = (gap if gap > 0 else 0 - gap) - state[TOLERANCE] - (size >> 6)
    slew = state[INPUTS + _IN_SLEW]
    found = 0
    if gap > 0 and (gap > state[_COARSE + _IN_SLEW] or gap >> 5 > slew):
        # An edge that clips part of a conversion moves both channels. This moved only one.
        found = int(faults.CHANNELS_DISAGREE)
    elif gap > 0 or size + slew > state[FINE_LIMIT]:
        # Adding the slew catches a result in range that averages one conversion out of range.
        current = coarse
        if gap > 0 or size > state[FINE_LIMIT]:
            found = int(faults.COARSE_RANGE)
    if clipped & 2:
        found |= int(faults.CLIPPED_HIGH if coarse > 0 else faults.CLIPPED_LOW)
    if clipped >> 2:
        found |= int(faults.VOLTAGE_CLIPPED)

    at = THRESHOLDS if current > 0 else THRESHOLDS + 2
    size = current if current > 0 else 0 - current
    if size > state[at + 1]:
        over = int(faults.OVERCURRENT_POSITIVE if current > 0 else faults.OVERCURRENT_NEGATIVE)
        if size > state[at] or state[SAMPLE_FAULTS] & over:
            found |= over

    age_us = state[_AGE_US] if state[SAMPLES] else state[SAMPLE_PERIOD_US]
    if age_us > state[STALE_US]:
        lost = state[SAMPLES_LOST] + age_us // state[SAMPLE_PERIOD_US] - 1
        state[SAMPLES_LOST] = lost if lost < _TICKS_MASK else _TICKS_MASK
        state[_DOUBTED] = 2  # as many as a converter can keep waiting
    if state[_DOUBTED]:
        state[_DOUBTED] = state[_DOUBTED] - 1
        found |= int(faults.SAMPLE_GAP)
    state[_AGE_US] = 0
    state[SAMPLES] = (state[SAMPLES] + 1) & _TICKS_MASK
    state[SAMPLE_FAULTS] = found
    state[WINDOWS + CURRENT * WINDOW_SIZE] = current
    state[WINDOWS + SECOND_CURRENT * WINDOW_SIZE] = coarse
    if state[KEEP_TOTALS]:
        _add_power_and_totals(state, current, age_us)


@micropython.viper
def _add_power_and_totals(state: ptr32, current: int, age_us: int):
    for index in range(3):
        at = _VOLTAGES + index * INPUT_SIZE
        state[WINDOWS + (VOLTAGE1 + index) * WINDOW_SIZE] = state[at + IN_VALUE]

    # current × voltage in 10-bit digits. What is shifted out goes into the next sample, so
    # rounding cannot add up to a drift in the energy.
    high = state[_VOLTAGES + IN_VALUE] >> 10
    low = state[_VOLTAGES + IN_VALUE] & 0x3FF
    bottom = (current & 0x3FF) * low + state[_POWER_REMAINDER]
    middle = (current >> 10 & 0x3FF) * low + (current & 0x3FF) * high + (bottom >> 10)
    power = (current >> 10) * high + (current >> 20) * low + (middle >> 10)
    state[_POWER_REMAINDER] = (middle & 0x3FF) << 10 | bottom & 0x3FF
    state[WINDOWS + POWER * WINDOW_SIZE] = power

    if current > state[PEAK_HIGH]:
        state[PEAK_HIGH] = current
    if current < state[PEAK_LOW]:
        state[PEAK_LOW] = current

    # Samples count equally here: the loop's jitter must not beat with ripple in the current.
    # A gap of up to a second is bridged by the samples around it; a longer one is left out.
    state[BATCH] = state[BATCH] + 1
    state[BATCH + 1] = state[BATCH + 1] + (age_us if age_us < 1000000 else state[SAMPLE_PERIOD_US])
    value = current
    for index in range(2):
        at = BATCH + 2 + 4 * index
        if value < 0:
            value = 0 - value
            at += 2
        state[at] = state[at] + (value & 0x7FFF)
        state[at + 1] = state[at + 1] + (value >> 15)
        value = power
