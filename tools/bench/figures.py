"""The figures, from a trace. Times in the results are microseconds unless named otherwise."""

import bisect
import itertools
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bench.passes import FRAME, IDLE, OTHER, SAMPLE, UPKEEP, Pass, is_command_read
from bench.trace import BusFrame, Event, Trace


def cycle(passes: Sequence[Pass]) -> dict[str, Any]:
    """CPU time for one sample and one frame.

    The mean is a pass that only takes a sample, plus all the remaining work over the number of
    frames. The worst has the worst sample, frame and step of upkeep fall together.
    """
    busy = [each for each in passes if each.jobs != (IDLE,)]
    busy_us = sum(each.awake_us for each in busy)
    frames = sum(event.kind == "request" for each in busy for event in each.events)
    samples = sum(SAMPLE in each.jobs for each in busy)
    alone = {
        job: [each.awake_us for each in busy if each.jobs == (job,)]
        for job in (SAMPLE, FRAME, UPKEEP)
    }
    usual_us = {job: statistics.fmean(times or [0]) for job, times in alone.items()}

    def worst_us(job: str) -> float:
        """A pass with several jobs is charged to its last, less the others' usual times."""
        shares = [
            each.awake_us - sum(usual_us.get(other, 0) for other in each.jobs[:-1])
            for each in busy
            if each.jobs[-1] == job
        ]
        return max(shares, default=0)

    worst = {job: worst_us(job) for job in alone}
    worst[UPKEEP] = max(worst[UPKEEP], worst_us(OTHER))
    rest_us = (busy_us - samples * usual_us[SAMPLE]) / frames if frames else None
    longest_us = max(each.awake_us for each in passes)
    upkeep_us = sum(alone[UPKEEP])
    return {
        "cycle_us_mean": None if rest_us is None else usual_us[SAMPLE] + rest_us,
        "cycle_us_worst": max(sum(worst.values()), longest_us),
        "sample_us_mean": usual_us[SAMPLE],
        "frame_us_mean": usual_us[FRAME],
        "upkeep_us_per_frame": upkeep_us / frames if frames else None,
        **{f"{job}_us_worst": time_us for job, time_us in worst.items()},
        "pass_us_worst": longest_us,
        "load_percent": 100 * busy_us * 1000 / (passes[-1].end_ns - passes[0].events[0].time_ns),
        "samples": samples,
        "frames": frames,
    }


def slots(times_ns: Sequence[int], period_ns: int, duration_ns: int) -> tuple[float, int]:
    """One stream's jitter, and how many of its slots had no frame.

    The slots are a period apart, and placed so that the promptest frame is exactly on time.
    """
    if not times_ns:
        return 0.0, duration_ns // period_ns
    phases = sorted(time_ns % period_ns for time_ns in times_ns)
    gaps = [(b - a, b) for a, b in itertools.pairwise([phases[-1] - period_ns, *phases])]
    widest_ns, promptest_ns = max(gaps)
    used = {(time_ns - promptest_ns) // period_ns for time_ns in times_ns}
    # The stretch may begin between a slot and its frame, or end there.
    expected = max(max(used) - min(used) + 1, duration_ns // period_ns - 1)
    return (period_ns - widest_ns) / 1000, expected - len(used)


def punctuality(trace: Trace, periods_ms: Mapping[int, int]) -> dict[str, Any]:
    requests = [event for event in trace.measured() if event.kind == "request"]
    streams = {
        f"{can_id:X}": slots(
            [event.time_ns for event in requests if event.detail == can_id],
            period_ms * 1_000_000,
            trace.end_ns - trace.start_ns,
        )
        for can_id, period_ms in periods_ms.items()
    }
    return {
        "jitter_us": max(jitter_us for jitter_us, _ in streams.values()),
        "slots_missed": sum(missed for _, missed in streams.values()),
        "jitter_us_by_id": {name: jitter_us for name, (jitter_us, _) in streams.items()},
    }


def replies(trace: Trace, reply_id: int) -> list[tuple[int, int | None]]:
    """When each trigger ended on the bus, and when its reply was requested, if it ever was.

    A frame requested before the firmware has read the trigger is no reply to it.
    """
    ends_ns = [frame.end_ns for frame in trace.frames if not frame.from_sensor]
    reads_ns = [event.time_ns for event in trace.events if is_command_read(event)]
    requests_ns = [time_ns for time_ns, *rest in trace.events if rest == ["request", reply_id]]

    def first_after(times_ns: list[int], after_ns: float) -> float:
        at = bisect.bisect(times_ns, after_ns)
        return times_ns[at] if at < len(times_ns) else float("inf")

    found: list[tuple[int, int | None]] = []
    for end_ns, next_ns in itertools.pairwise([*ends_ns, trace.end_ns]):
        request_ns = first_after(requests_ns, first_after(reads_ns, end_ns))
        found.append((end_ns, int(request_ns) if request_ns < next_ns else None))
    return found


def triggers(trace: Trace, reply_id: int) -> dict[str, Any]:
    pairs = replies(trace, reply_id)
    delays_us = [(reply_ns - end_ns) / 1000 for end_ns, reply_ns in pairs if reply_ns]
    return {
        "trigger_us_mean": statistics.fmean(delays_us) if delays_us else None,
        "trigger_us_worst": max(delays_us, default=None),
        "triggers": len(pairs),
        "triggers_unanswered": len(pairs) - len(delays_us),
    }


def samples_lost(trace: Trace) -> int | None:
    if trace.results_lost_ns is None:
        return None
    return sum(trace.start_ns <= time_ns < trace.end_ns for time_ns in trace.results_lost_ns)


def allocation(events: Sequence[Event]) -> dict[str, int]:
    """What is left for the collector, and what MicroPython hands straight back (call frames)."""
    totals = {
        kind: sum(event.detail for event in events if event.kind == kind)
        for kind in ("allocate", "free", "mark_live")
    }
    returned = 0 if totals["mark_live"] else min(totals["free"], totals["allocate"])
    return {"bytes_allocated": totals["allocate"] - returned, "bytes_borrowed": returned}


def validity(
    trace: Trace, main_ns: int, can_id: int, is_valid: Callable[[BusFrame], bool]
) -> dict[str, Any]:
    frames = [frame for frame in trace.frames if frame.from_sensor and frame.can_id == can_id]
    first_ns = next((frame.end_ns for frame in frames if is_valid(frame)), None)
    return {
        "first_frame_ms": None if first_ns is None else (first_ns - main_ns) / 1e6,
        "frames_invalid": sum(
            not is_valid(frame) for frame in frames if frame.end_ns < trace.end_ns
        ),
    }
