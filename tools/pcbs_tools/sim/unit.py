"""One particular unit: its errors, drawn from the seed. The same seed gives the same unit."""

import random
from collections.abc import Mapping
from typing import Any

from pcbs_tools.sim.engine import typical
from pcbs_tools.sim.scenario import Scenario

_MOST_CHANNELS = 8


def draw_sigmas(seed: str) -> float:
    """How many standard deviations out one error is."""
    sigmas = random.Random(seed).gauss(0, 1)
    return min(max(sigmas, -typical.MOST_SIGMAS), typical.MOST_SIGMAS)


def draw_unit(
    scenario: Scenario, board: Mapping[str, Any], shunt: Mapping[str, Any]
) -> dict[str, Any]:
    chip, front_end = board["ADC"]["chip"], board["FRONT_END"]

    def draw(name: str, sigma: float) -> float:
        # Seeded by name, so that one error does not depend on which others a board has.
        return 0.0 if scenario.ideal else sigma * draw_sigmas(f"{scenario.seed} {name}")

    def near(nominal: float, name: str, tolerance: str) -> float:
        return nominal * (1 + draw(name, typical.FRONT_END_PPM[tolerance]) / 1e6)

    def channel(number: int) -> dict[str, Any]:
        errors: dict[str, Any] = {
            name: draw(
                name if name in typical.SHARED_ERRORS[chip] else f"{name} {number}",
                typical.adc_sigma(chip, name, number),
            )
            for name in typical.ADC_ERRORS[chip]
        }
        errors["parts"] = {
            name: near(ohm, f"{name} {number}", "resistor")
            for name, ohm in front_end.items()
            if name.endswith("_ohm") and ohm
        }
        return errors

    return {
        "channels": [channel(number) for number in range(_MOST_CHANNELS)],
        "ntcs": {
            role: {
                "r25_ohm": near(shunt["ntc"]["r25_ohm"], f"{role} r25", "ntc_r25"),
                "beta_k": near(shunt["ntc"]["beta_k"], f"{role} beta", "ntc_beta"),
            }
            for role in ("ntc1", "ntc2")[: shunt["ntcs"]]
        },
        "excitation_v": near(front_end.get("excitation_mv", 0) / 1e3, "excitation", "excitation"),
        "adc_clock_ppm": draw("clock", typical.ADC_CLOCK_PPM.get(chip, 0)),
        "offset_uv": scenario.offset_uv,
        "gain_error_ppm": scenario.gain_error_ppm,
        "noisy": not scenario.ideal,
        "noise_seed": 1 if scenario.ideal else random.Random(scenario.seed).getrandbits(30),
    }
