"""The built-in drive: what `pcbs sim` runs when it is given no inputs."""

_STEP_S = 0.25
# What is happening, amperes, °C of the shunt, for how long.
_STEPS = (
    ("parked", 0, 25, _STEP_S),
    ("charging", -120, 25, _STEP_S),
    ("driving", 300, 25, _STEP_S),
    ("fault current", 8000, 25, 0.05),
    ("driving", 300, 25, _STEP_S),
    ("warming up", 300, 50, 2 * _STEP_S),
    ("warming up", 300, 75, 2 * _STEP_S),
    ("hot", 300, 100, 2 * _STEP_S),
)

CAPTIONS = [caption for caption, _, _, _ in _STEPS]
SECONDS = sum(duration_s for _, _, _, duration_s in _STEPS)
PROFILE = [
    {
        "time_s": sum(step[3] for step in _STEPS[:index]),
        "current_a": current_a,
        "temperature_c": temperature_c,
    }
    for index, (_, current_a, temperature_c, _) in enumerate(_STEPS)
]
