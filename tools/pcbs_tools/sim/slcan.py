"""The SLCAN text protocol, with the CAN FD frames of the CANable 2.0."""

import re

import can
from can.util import dlc2len, len2dlc

_FRAME = re.compile(
    r"(?P<kind>[trdb])(?P<id>[0-7][0-9A-Fa-f]{2})(?P<rest>[0-9A-Fa-f]+)"
    r"|(?P<long_kind>[TRDB])(?P<long_id>[01][0-9A-Fa-f]{7})(?P<long_rest>[0-9A-Fa-f]+)"
)


def format_frame(message: can.Message) -> str:
    kind = "r" if message.is_remote_frame else "t"
    if message.is_fd:
        kind = "b" if message.bitrate_switch else "d"
    head = f"{kind}{message.arbitration_id:03X}"
    if message.is_extended_id:
        head = f"{kind.upper()}{message.arbitration_id:08X}"
    return f"{head}{len2dlc(message.dlc):X}{message.data.hex().upper()}"


def parse_frame(line: str) -> can.Message | None:
    """None unless the line is a well-formed frame."""
    match = _FRAME.fullmatch(line)
    if not match:
        return None
    kind, can_id, rest = filter(None, match.groups())
    remote, fd = kind in "rR", kind in "dDbB"
    length = dlc2len(int(rest[0], 16))
    if len(rest) - 1 != (0 if remote else 2 * length) or (length > 8 and not fd):
        return None
    return can.Message(
        arbitration_id=int(can_id, 16),
        is_extended_id=kind.isupper(),
        is_remote_frame=remote,
        is_fd=fd,
        bitrate_switch=kind in "bB",
        dlc=length,
        data=bytes.fromhex(rest[1:]),
    )
