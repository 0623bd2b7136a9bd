"""Where the time goes, as lines of text."""

import itertools
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from bench.code_map import CodeMap
from bench.passes import UPKEEP, Pass
from bench.trace import Event, Trace

_IMPORT_STARTS, _IMPORT_ENDS = 1, 2  # the marks of board/imports.py
_SEEN_OUTSIDE = ("ticks", "poll", "adc", "adc_end", "can", "can_end", "request", "sleep")
_LEAST_SHOWN_US = 0.3
_LEAST_SHOWN_NS = 200_000
_LARGEST_SHOWN = 20


def loop_profile(trace: Trace, passes: Sequence[Pass]) -> Iterator[str]:
    code = CodeMap(trace)
    kinds: dict[str, list[Pass]] = defaultdict(list)
    for each in passes:
        kinds[each.name].append(each)
    for name, alike in sorted(kinds.items(), key=lambda item: -len(item[1])):
        times_us = [each.awake_us for each in alike]
        yield (
            f"\n## {name}: {len(alike)} passes, awake for {statistics.fmean(times_us):.1f} µs "
            f"on average and {max(times_us):.1f} at worst"
        )
        if name == UPKEEP:
            yield from _upkeep_steps(trace, code, alike)
            continue
        yield from _usual_timeline(alike)
        yield from _functions(trace, code, _profiled(alike))
    yield from _allocations(trace, code)
    sizes = code.code_bytes()
    live_bytes = trace.reported("live_bytes")[0][0]
    yield f"\n## Live heap: {live_bytes} bytes, of which {sizes.total()} are functions' code"
    yield "  " + ", ".join(f"{name} {size}" for name, size in sizes.most_common(_LARGEST_SHOWN))


def trigger_profile(trace: Trace, replies: Iterable[tuple[int, int | None]]) -> Iterator[str]:
    answered = sorted((reply - end, end, reply) for end, reply in replies if reply)
    for title, at in (("median", len(answered) // 2), ("worst", -1)) if answered else ():
        delay_ns, end_ns, reply_ns = answered[at]
        yield f"\n## The {title} trigger: {delay_ns / 1000:.1f} µs from its end on the bus"
        before_ns = end_ns
        for event in trace.events:
            if end_ns <= event.time_ns <= reply_ns and event.kind in _SEEN_OUTSIDE:
                yield f"  {(event.time_ns - before_ns) / 1000:+8.1f}  {_label(event)}"
                before_ns = event.time_ns


def start_profile(trace: Trace, main_ns: int, valid_ms: float) -> Iterator[str]:
    events = [event for event in trace.events if 0 < event.time_ns - main_ns <= valid_ms * 1e6]
    yield f"\n## Start-up, {valid_ms:.1f} ms with its imports marked: ms into it, and ms taken"
    for start_ns, taken_ns, what in sorted(_phases(trace, events, main_ns)):
        if taken_ns >= _LEAST_SHOWN_NS:
            yield f"  {(start_ns - main_ns) / 1e6:7.1f} {taken_ns / 1e6:7.1f}  {what}"

    code, cycles, depth = CodeMap(trace), Counter[str](), 0
    for mark, stretch in itertools.groupby(events, lambda event: event.kind == "mark"):
        if mark:
            depth += sum(1 if event.detail == _IMPORT_STARTS else -1 for event in stretch)
        elif not depth:
            for (function, _), what, count in code.follow(stretch):
                cycles[function or "main.py"] += count if what == "cycles" else 0
    yield "\n## Start-up outside the imports: ms in each function, any sleep included"
    for function, count in cycles.most_common(_LARGEST_SHOWN):
        yield f"  {count * 1000 / trace.cpu_hz:7.1f}  {function}"


def _phases(trace: Trace, events: Iterable[Event], main_ns: int) -> Iterator[tuple[int, int, str]]:
    """When each began, and how long it took. An import's time leaves out the imports within it."""
    names = iter(trace.reported("imports")[0][0])
    milestones = {
        "adc": "first ADC transfer",
        "can": "first CAN transfer",
        "request": "first frame",
    }
    imports: list[tuple[str, int]] = []  # those under way, and when each began
    own_ns = [0]  # of the code between imports, and then of each of those
    before_ns = main_ns
    for time_ns, kind, detail in events:
        if kind != "mark" and kind not in milestones:
            continue
        own_ns[-1] += time_ns - before_ns
        before_ns = time_ns
        if not imports:
            until = milestones.pop(kind, "next import")
            yield time_ns - own_ns[0], own_ns[0], f"(running, up to the {until})"
            own_ns[0] = 0
        if (kind, detail) == ("mark", _IMPORT_STARTS):
            imports.append((next(names), time_ns))
            own_ns.append(0)
        elif (kind, detail) == ("mark", _IMPORT_ENDS):
            name, start_ns = imports.pop()
            yield start_ns, own_ns.pop(), "  " * len(imports) + f"import {name}"


def _label(event: Event) -> str:
    if event.kind in ("adc", "can"):
        return (
            f"{event.kind} transfer: {len(event.detail)} bytes out, from {event.detail[:1].hex()}"
        )
    labels = {"ticks": "clock read", "poll": "pin read", "request": "transmit request"}
    return labels.get(event.kind, event.kind.replace("_end", " transfer ends"))


def _usual_timeline(passes: Sequence[Pass]) -> Iterator[str]:
    timelines: dict[tuple[str, ...], list[list[int]]] = defaultdict(list)
    for each in passes:
        events = [event for event in each.events if event.kind in _SEEN_OUTSIDE]
        labels = (*map(_label, events[1:]), "next pass")
        timelines[labels].append([*(event.time_ns for event in events), each.end_ns])
    labels, runs = max(timelines.items(), key=lambda item: len(item[1]))
    yield f"  µs from one event to the next, in the {len(runs)} that ran alike:"
    for index, label in enumerate(labels):
        gap_ns = statistics.fmean(times[index + 1] - times[index] for times in runs)
        yield f"  {gap_ns / 1000:+8.1f}  {label}"


def _profiled(passes: Sequence[Pass]) -> list[Pass]:
    """Those that the profiler followed from start to end."""
    return [each for each in passes if each.events[-1].kind == "profile"][1:-1]


def _costs_us(trace: Trace, code: CodeMap, passes: Sequence[Pass]) -> dict[str, dict[int, float]]:
    """For one pass on average: each function's own time, by line."""
    costs: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for each in passes:
        visits = list(code.follow(each.events))
        # The first few cycles finish the call that read the clock.
        first = next((place for place, _, _ in visits if place[0]), ("", 0))
        for place, what, cycles in visits:
            function, line = place if place[0] else first
            if what == "cycles":
                costs[function][line] += cycles * 1e6 / trace.cpu_hz / len(passes)
    return dict(sorted(costs.items(), key=lambda item: -sum(item[1].values())))


def _functions(trace: Trace, code: CodeMap, passes: Sequence[Pass]) -> Iterator[str]:
    if passes:
        yield f"  µs in each function (line:µs), over {len(passes)} passes, any sleep included:"
    for function, lines in _costs_us(trace, code, passes).items():
        shown = [f"{n}:{us:.1f}" for n, us in sorted(lines.items()) if n and us >= _LEAST_SHOWN_US]
        if (total_us := sum(lines.values())) >= _LEAST_SHOWN_US:
            yield f"  {total_us:8.1f}  {function}  {' '.join(shown)}".rstrip()


def _upkeep_steps(trace: Trace, code: CodeMap, passes: Sequence[Pass]) -> Iterator[str]:
    """Steps are told apart by the functions that they call, and shown in the order they came."""
    steps: dict[frozenset[str], list[Pass]] = defaultdict(list)
    for each in _profiled(passes):
        steps[frozenset(_costs_us(trace, code, [each]))].append(each)
    for alike in steps.values():
        worst_us = max(each.awake_us for each in alike)
        yield f"\n  A step, seen {len(alike)} times: {worst_us:.1f} µs at worst"
        yield from itertools.islice(_functions(trace, code, alike), 1, None)


def _allocations(trace: Trace, code: CodeMap) -> Iterator[str]:
    profiled = [event for event in trace.measured() if event.kind in ("profile", "allocate")]
    while profiled and profiled[-1].kind != "profile":
        profiled.pop()
    calls = Counter(
        (*place, size) for place, what, size in code.follow(profiled) if what == "allocate"
    )
    yield "\n## Taken from the heap while profiled, even briefly; a def line means a call's frame"
    for (function, line, size), count in calls.most_common():
        yield f"  {count:8} × {size} bytes  {function}:{line}"
    if not calls:
        yield "  nothing"
