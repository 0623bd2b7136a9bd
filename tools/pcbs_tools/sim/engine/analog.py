"""The shunt, its NTCs and the resistors around them: what each ADC input sees."""

import math

from pcbs_tools.sim.engine.clock import NEVER, Clock, S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ZERO_C_K = 273.15
_CURRENT_ROLES = ("coarse", "fine")
_LONGEST_CONVERSION_NS = S // 4


def shunt_ohm(shunt: "dict[str, Any]", temperature_c: float) -> float:
    a, b, c = shunt["ratio_coefficients"]
    return float(shunt["r0_ohm"] * ((a * temperature_c + b) * temperature_c + c))


def ntc_ohm(ntc: "dict[str, float]", temperature_c: float) -> float:
    per_k = 1 / (temperature_c + _ZERO_C_K) - 1 / (25 + _ZERO_C_K)
    return ntc["r25_ohm"] * math.exp(ntc["beta_k"] * per_k)


def ntc_temperature_c(ntc: "dict[str, float]", ohm: float) -> float:
    return 1 / (math.log(ohm / ntc["r25_ohm"]) / ntc["beta_k"] + 1 / (25 + _ZERO_C_K)) - _ZERO_C_K


def _divider(volts: float, top_ohm: float, bottom_siemens: float) -> tuple[float, float]:
    share = 1 / (1 + top_ohm * bottom_siemens)
    return volts * share, top_ohm * share


class FrontEnd:
    """Each channel is a voltage behind a resistance, which the ADC's input then loads."""

    def __init__(self, clock: Clock, config: "dict[str, Any]") -> None:
        self._clock = clock
        self._shunt = config["shunt"]
        self._unit = config["unit"]
        self._ripple_a, self._ripple_hz = config["ripple"]
        self._inputs: dict[str, Any] = {}
        self._broken: dict[str, str] = {}
        self._history: list[tuple[int, list[tuple[float, float]]]] = []
        self._ripple_v = 0.0
        self.roles: list[str] = config["board"]["CHANNELS"]
        self.board_temperature_c = 25.0
        self.steady_since = 0  # windows that start at or after this time all read the same
        self.set_inputs(config["inputs"])

    def set_inputs(self, inputs: "dict[str, Any]") -> None:
        """`shunt_uv` and `ntc_ohm`, unless None, replace what current and temperature give."""
        self._inputs.update(inputs)
        self.board_temperature_c = self._inputs["board_temperature_c"]
        self._note_change()

    def set_wiring(self, role: str, state: str) -> None:
        """Make one input "open" or "short", or mend it with ""."""
        self._broken[role] = state
        self._note_change()

    def read_v(self, channel: int, start_ns: int, end_ns: int, load_ohm: float) -> float:
        """The mean over a window, with the ADC's own offset and gain errors."""
        if channel >= len(self.roles):
            return self.offset_v(channel)
        errors = self._unit["channels"][channel]
        gain_ppm = errors["gain_ppm"] + errors["gain_drift_ppm_per_k"] * self._warming_k()
        volts = self._mean_v(channel, start_ns, end_ns, load_ohm)
        return float(volts * (1 + gain_ppm / 1e6) + self.offset_v(channel))

    def offset_v(self, channel: int) -> float:
        errors = self._unit["channels"][channel]
        drift_uv = errors["offset_drift_uv_per_k"] * self._warming_k()
        return float(errors["offset_uv"] + drift_uv) / 1e6

    def _warming_k(self) -> float:
        return self.board_temperature_c - 25

    def _mean_v(self, channel: int, start_ns: int, end_ns: int, load_ohm: float) -> float:
        role = self.roles[channel]
        ripple_v = 0.0
        if self._ripple_v and role in _CURRENT_ROLES and not self._broken.get(role):
            radians_per_ns = 2 * math.pi * self._ripple_hz / S
            swing = math.cos(radians_per_ns * start_ns) - math.cos(radians_per_ns * end_ns)
            ripple_v = self._ripple_v * swing / (radians_per_ns * (end_ns - start_ns))
        mean_v = 0.0
        until = end_ns
        for since, sources in reversed(self._history):
            if since < until:
                volts, source_ohm = sources[channel]
                share = (until - max(since, start_ns)) / (end_ns - start_ns)
                mean_v += share * (volts + ripple_v) * load_ohm / (load_ohm + source_ohm)
                if since <= start_ns:
                    break
                until = since
        return mean_v

    def _note_change(self) -> None:
        now, history = self._clock.now, self._history
        ohm = shunt_ohm(self._shunt, self._inputs["temperature_c"])
        self._ripple_v = self._ripple_a * ohm
        raw_uv = self._inputs.get("shunt_uv")
        shunt_v = self._inputs["current_a"] * ohm if raw_uv is None else raw_uv / 1e6
        sources = [self._source(channel, shunt_v) for channel in range(len(self.roles))]
        history.append((now, sources))
        while len(history) > 1 and history[1][0] < now - _LONGEST_CONVERSION_NS:
            history.pop(0)
        self.steady_since = NEVER if self._ripple_a else now

    def _source(self, channel: int, shunt_v: float) -> tuple[float, float]:
        role, unit = self.roles[channel], self._unit
        parts = unit["channels"][channel]["parts"]
        state = self._broken.get(role)
        if state == "short":
            return 0.0, 0.0
        if role in _CURRENT_ROLES:
            if state:  # the filter's capacitor empties into the ADC's input
                return 0.0, 0.0
            volts = shunt_v * (1 + unit["gain_error_ppm"] / 1e6) + unit["offset_uv"] / 1e6
            return volts, parts.get("filter_ohm", 0)
        if role in ("ntc1", "ntc2"):
            siemens = 1 / parts["ntc_parallel_ohm"] if parts.get("ntc_parallel_ohm") else 0.0
            ntc = unit["ntcs"].get(role)
            if ntc and not state:
                inputs = self._inputs
                siemens += 1 / (inputs.get("ntc_ohm") or ntc_ohm(ntc, inputs["temperature_c"]))
            return _divider(unit["excitation_v"], parts["ntc_series_ohm"], siemens)
        if role == "excitation":
            top, bottom = parts["excitation_top_ohm"], parts["excitation_bottom_ohm"]
            return _divider(unit["excitation_v"], top, 1 / bottom)
        if role and role.startswith("voltage"):
            top, bottom = parts["voltage_top_ohm"], parts["voltage_bottom_ohm"]
            return _divider(self._inputs["voltage_v"], top, 1 / bottom)
        return 0.0, 0.0
