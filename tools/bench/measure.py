"""Runs one workload, and gives its figures and its profile."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bench import figures, passes, profiles, workloads, yardsticks
from bench.install import MAIN_MARK, Installation
from bench.trace import BusFrame, Trace
from bench.workloads import CURRENT_A, MAIN, WORKLOADS
from pcbs_tools.errors import UserError

_VALID_WITHIN = 0.02  # the ADS1115's steps are 0.3 A, and each unit has its typical errors


@dataclass
class Outcome:
    figures: dict[str, Any] = field(default_factory=dict)
    profile: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def time_workload(code: bytes, name: str, seconds: float | None) -> Outcome:
    workload = WORKLOADS[name]
    seconds = min(seconds or workload.seconds, workload.seconds)
    installation = workload.install(code)
    trace = workloads.run(workload, installation, seconds)
    loop = passes.split(trace.measured())
    if not loop:
        raise UserError(f"{name}: the firmware's loop no longer reads the clock and then a pin.")
    found = {
        "board": workload.board,
        "protocol": workload.protocol,
        "seconds": seconds,
        "cpu_mhz": trace.cpu_hz / 1e6,
        **figures.cycle(loop),
        "samples_lost": figures.samples_lost(trace),
        **figures.allocation([event for each in loop for event in each.events]),
        "heap_kb": trace.reported("live_bytes")[0][0] / 1024,
        **_validity(trace, installation, workload.protocol),
    }
    profile = list(profiles.loop_profile(trace, loop))
    if workload.has_triggers:
        del found["first_frame_ms"]  # it may have had to wait for a trigger
        found |= figures.triggers(trace, installation.current_id)
        profile += profiles.trigger_profile(trace, figures.replies(trace, installation.current_id))
    else:
        found |= figures.punctuality(trace, installation.periods_ms)
    if trace.console:
        return Outcome(found, profile, [f"the board printed: {line}" for line in trace.console])
    if name == MAIN:
        found |= yardsticks.floor(code, yardsticks.usual_traffic(loop))
    return Outcome(found, profile)


def profile_start(code: bytes) -> Outcome:
    """A run of its own, because marking the imports slows them."""
    workload = WORKLOADS[MAIN]
    installation = workload.install(code, marks_imports=True)
    trace = workloads.run(workload, installation, 0, profiles_start=True)
    valid_ms = _validity(trace, installation, workload.protocol)["first_frame_ms"]
    if valid_ms is None:
        return Outcome(failures=["the sensor's first frames are not valid"])
    main_ns = trace.marks_ns(MAIN_MARK)[0]
    return Outcome(profile=list(profiles.start_profile(trace, main_ns, valid_ms)))


def time_plain_floats(code: bytes) -> Outcome:
    return Outcome(yardsticks.plain_floats(code))


def _validity(trace: Trace, installation: Installation, protocol: str) -> dict[str, Any]:
    main_ns = trace.marks_ns(MAIN_MARK)[0]
    return figures.validity(trace, main_ns, installation.current_id, partial(_is_valid, protocol))


def _is_valid(protocol: str, frame: BusFrame) -> bool:
    """It carries the current that flows, and no flag."""
    field, flags = (frame.data[4:], 0) if protocol == "ibss" else (frame.data[2:6], frame.data[1])
    current_a = int.from_bytes(field, signed=True) / 1000
    return not flags >> 4 and abs(current_a / CURRENT_A - 1) < _VALID_WITHIN
