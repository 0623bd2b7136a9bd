"""Cuts a trace into passes of the firmware's loop, and says what each one did.

This is all that it assumes of the loop: a pass reads the clock and then polls a pin; a command and
a step of upkeep are each followed by another reading; a pass with nothing to do sleeps.
"""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from bench.trace import Event

SAMPLE, COMMAND, FRAME, UPKEEP = "sample", "command", "frame", "upkeep"
IDLE, OTHER = "idle", "other"

_READ_RX_BUFFER = (0x90, 0x92, 0x94, 0x96)  # MCP2515 instructions
_IDLE_MARGIN = 1.25


@dataclass
class Pass:
    events: list[Event]
    end_ns: int
    jobs: tuple[str, ...]
    awake_us: float

    @property
    def name(self) -> str:
        return " + ".join(self.jobs)


def is_command_read(event: Event) -> bool:
    return event.kind == "can" and bool(event.detail) and event.detail[0] in _READ_RX_BUFFER


def split(events: Sequence[Event]) -> list[Pass]:
    """The whole passes among these events."""
    reads = [(at, event.kind) for at, event in enumerate(events) if event.kind in ("ticks", "poll")]
    starts = [
        at
        for (at, kind), (_, then) in itertools.pairwise(reads)
        if (kind, then) == ("ticks", "poll")
    ]
    passes = [
        _describe(list(events[start:end]), events[end].time_ns)
        for start, end in itertools.pairwise(starts)
    ]
    # Work that shows on no pin must not pass for idling because a sleep follows it.
    idle = [each for each in passes if each.jobs == (IDLE,)]
    if idle:
        longest_us = _IDLE_MARGIN * statistics.median(each.awake_us for each in idle)
        for each in idle:
            if each.awake_us > longest_us:
                each.jobs = (OTHER,)
    return passes


def _describe(events: list[Event], end_ns: int) -> Pass:
    kinds = [event.kind for event in events]
    found = {
        SAMPLE: "adc" in kinds,
        COMMAND: any(map(is_command_read, events)),
        FRAME: "request" in kinds,
        UPKEEP: kinds.count("ticks") > 1 + any(map(is_command_read, events)),
    }
    jobs = tuple(job for job, is_done in found.items() if is_done)
    if not jobs:
        jobs = (IDLE if "sleep" in kinds and "can" not in kinds else OTHER,)
    asleep_ns = sum(event.detail for event in events if event.kind == "sleep")
    return Pass(events, end_ns, jobs, (end_ns - events[0].time_ns - asleep_ns) / 1000)
