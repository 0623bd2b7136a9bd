"""The commands and responses of the VGBS3 and the IVT-S. Their fields are always big-endian."""

from pcbs_tools.decoding.fields import CommandSet, Field, Operation

_RUNNING = {0: "stop", 1: "run"}
_CAN_ID = Field("can_id", 1, 16)
_CONFIGURATION = (
    Field("mode", 1, 4, choices={0: "off", 1: "triggered", 2: "cyclic"}),
    Field("byte_order", 1, 1, bit=6, choices={0: "big", 1: "little"}),
    Field("period_ms", 2, 16),
)
_MODE = (Field("now", 1, choices=_RUNNING), Field("at_start", 2, choices=_RUNNING))
_THRESHOLDS = (Field("set_a", 1, 16, signed=True), Field("release_a", 3, 16, signed=True))
_BITRATE = Field("code", 1, choices={8: "250 kbit/s", 4: "500 kbit/s", 2: "1 Mbit/s"})
_ITEM = Field("item", 1)
_CLEAR = (Field("group", 1), Field("item", 2))
# For item 0, bytes 2 and 3 are a mask, low byte first. For any other, byte 2 is a count.
_ERRORS = (_ITEM, Field("byte2", 2), Field("byte3", 3))

_Pair = tuple[tuple[Operation, ...], tuple[Operation, ...]]  # commands, and their responses


def _setting(name: str, code: int, reply: int, *fields: Field) -> _Pair:
    """Something with a set command, a get command 0x40 above it, and one reply to both."""
    commands = Operation(code, f"set_{name}", fields), Operation(code + 0x40, f"get_{name}")
    return commands, (Operation(reply, name, fields),)


def _request(
    name: str, code: int, *fields: Field, reply: int | None = None, answer: tuple[Field, ...] = ()
) -> _Pair:
    responses = () if reply is None else (Operation(reply, name.removeprefix("get_"), answer),)
    return (Operation(code, name, fields),), responses


def _command_set(*pairs: _Pair) -> CommandSet:
    return CommandSet(
        commands=tuple(command for commands, _ in pairs for command in commands),
        responses=tuple(response for _, responses in pairs for response in responses),
    )


_COMMON = (
    _request("set_bitrate", 0x3A, _BITRATE),
    _request("restore_defaults", 0x3D),
    _request("restart", 0x3F),
    _request("get_measurement_errors", 0x40, _ITEM, reply=0x80, answer=_ERRORS),
    _request("get_system_errors", 0x41, _ITEM, reply=0x81, answer=_ERRORS),
)

VGBS_COMMANDS = _command_set(
    *_COMMON,
    _setting("current_id", 0x10, 0x90, _CAN_ID),
    _setting("temperature_id", 0x14, 0x94, _CAN_ID),
    _setting("output", 0x20, 0xA0, *_CONFIGURATION),
    _request("clear_errors", 0x30, *_CLEAR),
    _request("trigger", 0x31, Field("current", 1, 1), Field("temperature", 1, 1, bit=2)),
    _request("store", 0x32, reply=0xE2, answer=(Field("status", 1),)),
    _setting("mode", 0x34, 0xE4, *_MODE),
    _setting("positive_limit", 0x35, 0xE5, *_THRESHOLDS),
    _setting("negative_limit", 0x36, 0xE6, *_THRESHOLDS),
)

IVT_CHANNELS = (
    "current",
    "voltage1",
    "voltage2",
    "voltage3",
    "temperature",
    "power",
    "charge",
    "energy",
)
_IVT_ID = (_CAN_ID, Field("serial", 3, 32))
_IVT_CONFIGURATION = (
    *_CONFIGURATION,
    Field("masks", 1, 1, bit=5),
    Field("inverted", 1, 1, bit=7),
)
_IVT_CLEAR = (*_CLEAR, Field("serial", 3, 32))
_IVT_MASK = Field("channels", 2)
_IVT_LOG = (_ITEM, Field("value", 2, 48, signed=True))
_IVT_TYPE = (Field("model", 1), Field("nominal_a", 2, 12, bit=4), Field("voltages", 3, 4))
_IVT_VERSION = (Field("major", 1, 7), Field("minor", 2), Field("revision", 3))

IVT_COMMANDS = _command_set(
    *_COMMON,
    *(_setting(f"{name}_id", 0x10 + n, 0x90 + n, *_IVT_ID) for n, name in enumerate(IVT_CHANNELS)),
    _setting("command_id", 0x1D, 0x9D, *_IVT_ID),
    _setting("response_id", 0x1F, 0x9F, *_IVT_ID),
    *(
        _setting(name, 0x20 + n, 0xA0 + n, *_IVT_CONFIGURATION)
        for n, name in enumerate(IVT_CHANNELS)
    ),
    _request("clear_counters", 0x30, *_IVT_CLEAR, reply=0xB0, answer=_IVT_CLEAR),
    _request("trigger", 0x31, _IVT_MASK, reply=0xB1, answer=(_IVT_MASK,)),
    _request("store", 0x32, reply=0xB2, answer=(Field("status", 1), Field("serial", 2, 32))),
    _setting("signal_test", 0x33, 0xB3, Field("time_ms", 1, 16)),
    _setting("mode", 0x34, 0xB4, *_MODE),
    _setting("positive_limit", 0x35, 0xB5, *_THRESHOLDS),
    _setting("negative_limit", 0x36, 0xB6, *_THRESHOLDS),
    _request("get_lifetime_log", 0x42, _ITEM, reply=0x82, answer=_IVT_LOG),
    _request("get_resettable_log", 0x43, _ITEM, reply=0x83, answer=_IVT_LOG),
    _request("get_device_type", 0x79, reply=0xB9, answer=_IVT_TYPE),
    _request("get_version", 0x7A, reply=0xBA, answer=_IVT_VERSION),
    _request("get_serial", 0x7B, reply=0xBB, answer=(Field("number", 1, 32),)),
    _request("get_article", 0x7C, reply=0xBC, answer=(Field("number", 1, 56),)),
    ((), (Operation(0xBF, "alive", _IVT_ID), Operation(0xFF, "refused", (Field("code", 1),)))),
)
