"""Every setting. Validation, the command line and the reference page all come from this table."""

from pcbs.compat import const
from pcbs.measure.shunt import CUSTOM, PARTS
from pcbs.protocols import PROTOCOLS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    # name, record, kind, allowed, default, meaning
    Row: TypeAlias = tuple[str, int, str, Any, Any, str]

# The record that holds a setting. What the bus routinely rewrites is kept from the calibration.
UNIT = const(1)
BUS = const(2)
BOTH = const(3)

CHANNELS = (
    "current", "voltage1", "voltage2", "voltage3", "temperature", "power", "charge", "energy"
)  # fmt: skip

_ID = (0, 0x1FFFFFFF)
_AMPERES = (0, 32767)
_GAIN_PPM = (-50_000, 50_000)
_ZERO_NV = (-1_000_000, 1_000_000)
_MODES = ("off", "triggered", "cyclic")
_ORDERS = ("big", "little")

# A default of None is the protocol's or the shunt's. In a name, * is any channel, # is 1 to 3.
# fmt: off
TABLE: "tuple[Row, ...]" = (
    ("label", UNIT, "text", 80, "", "The module's code"),
    ("shunt", UNIT, "choice", tuple([p[0] for p in PARTS] + [CUSTOM]), None, "Part; else from R0"),
    ("shunt_r0_nohm", UNIT, "int", (10_000, 10_000_000), None, "Custom shunt's R0"),
    ("shunt_coefficients", UNIT, "text", 80, "", "Custom shunt's A,B,C in ppm"),
    ("shunt_continuous_a", UNIT, "int", (1, 5000), None, "Custom shunt's rating; else 50 mV"),
    ("invert_current", UNIT, "bool", None, False, "Swap the current's sign"),
    ("ntc_r25_ohm", UNIT, "int", (1000, 100_000), 10_000, "NTC at 25 C"),
    ("ntc_beta_k", UNIT, "int", (2000, 6000), None, "NTC's beta; else the part's"),
    ("ntc_steinhart_hart", UNIT, "text", 80, "", "NTC's A,B,C, in place of beta"),
    ("fine_zero_nv", UNIT, "int", _ZERO_NV, 0, "Fine offset, board at 25 C"),
    ("coarse_zero_nv", UNIT, "int", _ZERO_NV, 0, "Coarse offset"),
    ("fine_gain_ppm", UNIT, "int", _GAIN_PPM, 0, "Fine gain error, board at 25 C"),
    ("coarse_gain_ppm", UNIT, "int", _GAIN_PPM, 0, "Coarse gain error, likewise"),
    ("zero_drift_nv_per_k", UNIT, "int", (-2000, 2000), 0, "Fine offset's slope"),
    ("gain_drift_ppb_per_k", UNIT, "int", (-100_000, 100_000), 0, "Gain error's slope"),
    ("gain_curve_ppb_per_k2", UNIT, "int", (-1000, 1000), 0, "Gain error's square term"),
    ("voltage#_zero_mv", UNIT, "int", (-5000, 5000), 0, "Voltage offset"),
    ("voltage#_gain_ppm", UNIT, "int", _GAIN_PPM, 0, "Voltage gain error"),
    ("service_request_id", UNIT, "id", _ID, 0x68D, "UDS requests"),
    ("service_response_id", UNIT, "id", _ID, 0x68E, "UDS responses"),
    ("totals_save_min", UNIT, "int", (0, 1440), 15, "Time between saves; 0 is never"),
    ("locked", BOTH, "bool", None, False, "Refuse writes from the bus"),
    ("protocol", BOTH, "choice", tuple(sorted(PROTOCOLS)), "cb-a", "Frames to speak"),
    ("bitrate", BUS, "choice", (125_000, 250_000, 500_000, 1_000_000), 500_000, "Bit/s"),
    ("data_bitrate", BUS, "choice", (500_000, 1_000_000, 2_000_000), 2_000_000, "CAN FD bit/s"),
    ("extended_ids", BUS, "bool", None, False, "29-bit IDs"),
    ("start_enabled", BUS, "bool", None, True, "Send from power-up"),
    ("mode", BUS, "choice", _MODES, "cyclic", "When frames go"),
    ("period_ms", BUS, "int", (1, 65535), 10, "Current's period"),
    ("byte_order", BUS, "choice", _ORDERS, "big", "Of value fields"),
    ("*_id", BUS, "id", _ID, None, "One channel's ID"),
    ("*_mode", BUS, "choice", _MODES, None, "One channel's mode"),
    ("*_period_ms", BUS, "int", (1, 65535), None, "One channel's period"),
    ("*_byte_order", BUS, "choice", _ORDERS, None, "One channel's byte order"),
    ("*_invert", BUS, "bool", None, False, "IVT-S: swap one channel's sign"),
    ("commands", BUS, "bool", None, True, "Answer commands"),
    ("command_id", BUS, "id", _ID, 0x411, "Commands"),
    ("response_id", BUS, "id", _ID, 0x511, "Responses"),
    ("positive_overcurrent_a", BUS, "int", _AMPERES, 0, "Sets the flag; 0 is off"),
    ("positive_overcurrent_clear_a", BUS, "int", _AMPERES, 0, "Clears it; 0 is the same"),
    ("negative_overcurrent_a", BUS, "int", _AMPERES, 0, "Likewise, as a magnitude"),
    ("negative_overcurrent_clear_a", BUS, "int", _AMPERES, 0, "Likewise, as a magnitude"),
    ("current_unit", BUS, "choice", ("mA", "uA"), "mA", "Format A's unit"),
    ("b_temperature", BUS, "choice", ("signed", "offset55"), "signed", "Format B's coding"),
    ("version_byte", BUS, "int", (0, 255), 0x64, "Formats B and D"),
    ("supply_status", BUS, "int", (0, 3), 3, "CAB 1500; 3 is not measured"),
    ("report_all_errors", BUS, "bool", None, False, "IVT-S: flag 5 of command 2n"),
)
# fmt: on
_ROWS = {row[0]: row for row in TABLE}

# The current channel is set by the plain names.
ALIASES = {"current_mode": "mode", "current_period_ms": "period_ms"}


def find(name: str) -> "Row | None":
    if name in _ROWS:
        return None if "*" in name or "#" in name else _ROWS[name]
    channel, _, rest = name.partition("_")
    if channel not in CHANNELS or name in ALIASES:
        return None
    return _ROWS.get("*_" + rest) or _ROWS.get(channel[:-1] + "#_" + rest)


def check(name: str, value: object) -> None:
    """Raises ValueError unless the setting can have this value. None asks for the default."""
    row = find(name)
    if row is None:
        raise ValueError(f"there is no setting called '{name}'")
    _, _, kind, allowed, _, _ = row
    if value is None:
        return
    if kind == "choice":
        if value not in allowed or type(value) is not type(allowed[0]):
            choices = ", ".join([str(choice) for choice in allowed])
            raise ValueError(f"{name} must be one of {choices}, not {value}")
    elif kind == "bool":
        if type(value) is not bool:
            raise ValueError(f"{name} must be true or false, not {value}")
    elif kind == "text":
        if type(value) is not str or len(value) > allowed:
            raise ValueError(f"{name} must be text of at most {allowed} characters")
    elif type(value) is not int or not allowed[0] <= value <= allowed[1]:
        highest = hex(allowed[1]) if kind == "id" else allowed[1]
        raise ValueError(
            f"{name} must be a whole number from {allowed[0]} to {highest}, not {value}"
        )
