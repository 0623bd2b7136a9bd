"""What every protocol is made of: streams of frames, and perhaps a command set."""

from pcbs.compat import const
from pcbs.kernels.sampling import CURRENT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, ClassVar

    from pcbs.node import Node
    from pcbs.settings.values import Values

ANY_FAULT = const(-1)


class Stream:
    """One kind of frame, with its own ID, period and counter."""

    LENGTH = 8
    # The averaging windows that close with each frame. encode() is given the first one's mean.
    WINDOWS: "tuple[int, ...]" = (CURRENT,)
    # Faults that bring the next frame forward, if it is far off.
    URGENT = ANY_FAULT
    # A slow frame with a high ID queues with the replies, where it cannot hold up the current.
    GIVES_WAY = False

    def __init__(self, node: "Node", name: str) -> None:
        self.node = node
        self.name = name
        # For the loop, which finds an instance's own attributes much sooner than its class's.
        self.window, self.is_main = self.WINDOWS[0], not self.GIVES_WAY
        self.data = bytearray(self.LENGTH)
        self.can_id = self.period_us = self.little = self.count = 0
        self.mode = "off"
        self.is_cyclic = self.is_queued = False
        self.is_wanted = False  # at its next slot

    def configure(self, settings: "Values") -> None:
        self.little = int(settings[self.name + "_byte_order"] == "little")

    def encode(self, mean: int, found: int) -> "bytearray | None":
        """The frame for this mean and these faults, or None to send nothing. Must not allocate."""
        raise NotImplementedError


class Protocol:
    """Only a description; the schedule runs it."""

    # Each stream's channel, as the settings name it, and its class.
    STREAMS: "ClassVar[tuple[tuple[str, type[Stream]], ...]]" = ()
    DEFAULTS: "ClassVar[dict[str, Any]]" = {}
    # The module and class of its command set.
    COMMANDS: "ClassVar[tuple[str, str] | None]" = None
    # What the board must have.
    NEEDS: "ClassVar[tuple[str, ...]]" = ()
    KEEPS_TOTALS = False
    OVERCURRENT_AT_RATING = False
    LONGEST_PERIOD_MS = 1000

    @classmethod
    def plan(cls, settings: "Values") -> "list[tuple[str, int, int, str]]":
        """Name, ID, period in milliseconds and mode of each stream."""
        return [
            (name, settings[name + "_id"], settings[name + "_period_ms"], settings[name + "_mode"])
            for name, _ in cls.STREAMS
        ]


def flags(found: int, table: "tuple[tuple[int, int], ...]") -> int:
    """The flags whose faults are present, from a table of (flag, faults)."""
    result = 0
    for flag, causes in table:
        if found & causes:
            result |= flag
    return result


def clamp(value: int, lowest: int, highest: int) -> int:
    return lowest if value < lowest else highest if value > highest else value
