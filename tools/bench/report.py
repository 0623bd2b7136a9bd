"""The marks, and the tables that are printed."""

from collections.abc import Iterator, Mapping
from typing import Any

from bench.workloads import MAIN, WORKLOADS

Results = Mapping[str, Mapping[str, Any]]

_FLOORS_PER_CYCLE = 2.5
_MARKS = {
    "cycle_us_worst": 600,
    "jitter_us": 250,
    "trigger_us_worst": 500,
    "first_frame_ms": 100,
    "samples_lost": 0,
    "bytes_allocated": 0,
    "heap_kb": 48,
}
_COLUMNS = {
    "load %": "load_percent",
    "sample": "sample_us_mean",
    "frame": "frame_us_mean",
    "longest": "pass_us_worst",
    "jitter": "jitter_us",
    "trigger": "trigger_us_worst",
    "lost": "samples_lost",
    "missed": "slots_missed",
    "invalid": "frames_invalid",
    "alloc B": "bytes_allocated",
    "heap KiB": "heap_kb",
    "first ms": "first_frame_ms",
}


def summary(results: Results) -> dict[str, Any]:
    """What bench.json holds. A headline figure is there only if its run was made."""
    main = results.get(MAIN, {})
    top = {key: main[key] for key in ("floor_us", "cycle_us_mean", *_MARKS) if key in main}
    triggered = [found for found in results.values() if "triggers" in found]
    if triggered:
        is_answered = not any(found["triggers_unanswered"] for found in triggered)
        delays_us = [found["trigger_us_worst"] for found in triggered]
        top["trigger_us_worst"] = max(delays_us) if is_answered else None
    limits: dict[str, float] = dict(_MARKS)
    if "floor_us" in top:
        limits = {"cycle_us_mean": _FLOORS_PER_CYCLE * top["floor_us"], **limits}
    marks = {
        key: {"at_most": limit, "met": top[key] is not None and top[key] <= limit}
        for key, limit in limits.items()
        if key in top
    }
    # Frames that never went cannot count as punctual.
    if main.get("slots_missed"):
        marks["jitter_us"]["met"] = False
    whole: dict[str, Any] = _rounded(
        {**top, **results.get("floats", {}), "marks": marks, "runs": results}
    )
    return whole


def tables(whole: Mapping[str, Any]) -> Iterator[str]:
    runs = whole["runs"]
    if whole["marks"]:
        yield f"\n{'Emulated':22}{'measured':>10}{'at most':>10}"
    for key, mark in whole["marks"].items():
        verdict = "met" if mark["met"] else "MISSED"
        yield f"{key:22}{_cell(whole[key]):>10}{_cell(mark['at_most']):>10}  {verdict}"
    for key in ("floor_us", *runs.get("floats", ())):
        if key in whole:
            yield f"{key:22}{_cell(whole[key]):>10}"
    if main := runs.get(MAIN):
        yield (
            "\nThe worst cycle is a sample of {sample_us_worst}, a frame of {frame_us_worst} and "
            "upkeep of {upkeep_us_worst} µs.\nOver {seconds} s at {cpu_mhz:g} MHz, call frames "
            "borrowed {bytes_borrowed} bytes from the heap and gave them back.".format(**main)
        )
    timed = [name for name in runs if name in WORKLOADS]
    if timed:
        yield f"\n{'Times in µs':16}" + "".join(f"{title:>9}" for title in _COLUMNS)
    for name in timed:
        yield f"{name:16}" + "".join(
            f"{_cell(runs[name].get(key)):>9}" for key in _COLUMNS.values()
        )
    for name, found in runs.items():
        if found.get("triggers_unanswered"):
            yield f"{name}: {found['triggers_unanswered']} of {found['triggers']} had no reply"
        if "compared" in found:
            yield f"{name}: {found['compared']} compared, {found['different']} different"


def _cell(value: float | None) -> str:
    return "-" if value is None else str(value)


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(inner) for key, inner in value.items()}
    return round(value, 2 if value < 1 else 1) if isinstance(value, float) else value
