"""The analysis, on traces whose right answers can be worked out by hand."""

import pytest

from bench import figures, passes, profiles, report, yardsticks
from bench.code_map import CodeMap, source_line
from bench.emulator import Emulator
from bench.trace import BusFrame, Event, Trace
from pcbs_tools.sim.scenario import Scenario
from pcbs_tools.sim.setup import circuit_config

US = 1000
MS = 1000 * US


def idle(awake_us=30):
    return awake_us + 50, [("sleep", 50 * US)]


def sample(awake_us=100):
    return awake_us, [("adc", bytes(18))]


def frame(awake_us=200):
    return awake_us, [("can", b"\xa0\0"), ("can", bytes(14)), ("can", b"\x81"), ("request", 0x101)]


def upkeep(awake_us):
    return awake_us, [("ticks", None)]


def together(awake_us, *jobs):
    return awake_us, [event for _, events in jobs for event in events]


def loop(*wanted):
    events, now = [], 0
    for length_us, inside in [*wanted, (0, [])]:
        for offset, event in enumerate([("ticks", None), ("poll", None), *inside]):
            events.append(Event(now + offset, *event))
        now += length_us * US
    return passes.split(events)


def test_passes_are_named_for_what_they_did():
    command = 90, [("can", b"\x90" + bytes(13))]
    waiting_for_the_bus = 60, [("can", b"\xa0\0")]
    found = loop(idle(), sample(), upkeep(70), together(280, command, frame()), waiting_for_the_bus)
    assert [(each.name, each.awake_us) for each in found] == [
        ("idle", 30),
        ("sample", 100),
        ("upkeep", 70),
        ("command + frame", 280),
        ("other", 60),
    ]


def test_the_mean_cycle_shares_upkeep_over_the_frames_and_leaves_out_idling():
    found = figures.cycle(
        loop(sample(), idle(), frame(), sample(), sample(), upkeep(60), idle(), frame())
    )
    assert found["cycle_us_mean"] == 100 + 200 + 60 / 2
    assert found["load_percent"] == pytest.approx(100 * 760 / 920)


def test_work_hidden_in_a_pass_that_sleeps_is_counted():
    found = figures.cycle(loop(sample(), frame(), idle(), idle(), idle(), idle(400)))
    assert found["cycle_us_mean"] == 100 + 200 + 400
    assert found["cycle_us_worst"] == 100 + 200 + 400


def test_the_worst_cycle_adds_parts_that_never_met():
    slow_frame_with_a_sample = together(350, sample(), frame())
    found = figures.cycle(loop(sample(), frame(), upkeep(60), upkeep(90), slow_frame_with_a_sample))
    assert (found["sample_us_worst"], found["frame_us_worst"]) == (100, 350 - 100)
    assert found["cycle_us_worst"] == 100 + 250 + 90


def test_a_loop_too_busy_to_take_a_sample_by_itself_is_charged_in_full():
    found = figures.cycle(loop(*[together(1200, sample(), frame())] * 3))
    assert (found["cycle_us_mean"], found["load_percent"]) == (1200, 100)


def test_the_floor_copies_the_usual_transactions():
    retried = together(150, sample(), sample())
    found = yardsticks.usual_traffic(loop(sample(), retried, sample(), frame()))
    assert found == [("adc", 18), ("can", 2), ("can", 14), ("can", 1)]


@pytest.mark.parametrize("phase_us", [0, 400, 950])
def test_jitter_is_the_spread_whatever_the_phase(phase_us):
    late_us = [20, 0, 130, 75]
    times_ns = [slot * MS + (phase_us + late) * US for slot, late in enumerate(late_us)]
    assert figures.slots(times_ns, MS, 4 * MS) == (130, 0)


def test_drift_is_jitter():
    assert figures.slots([slot * 1001 * US for slot in range(101)], MS, 101 * MS) == (100, 0)


@pytest.mark.parametrize(
    ("used", "missed"), [([0, 1, 4, 5, 6, 7, 8, 9], 2), ([0, 1, 2], 6), ([], 10)]
)
def test_slots_without_a_frame_are_counted(used, missed):
    assert figures.slots([slot * MS for slot in used], MS, 10 * MS)[1] == missed


def test_a_reply_is_the_first_request_after_the_trigger_was_read():
    events = [
        Event(1050 * US, "request", 0x301),  # cyclic, and on its way already
        Event(1100 * US, "can", b"\x90"),
        Event(1200 * US, "request", 0x325),
        Event(1300 * US, "request", 0x301),
        Event(4100 * US, "can", b"\x94"),  # never answered
        Event(7100 * US, "can", b"\x90"),
        Event(7200 * US, "request", 0x301),
    ]
    triggers = [BusFrame(at * MS, 0x411, b"\x31\x01", False) for at in (1, 4, 7)]
    assert figures.triggers(Trace(events, triggers, end_ns=10 * MS), 0x301) == {
        "trigger_us_mean": 250,
        "trigger_us_worst": 300,
        "triggers": 3,
        "triggers_unanswered": 1,
    }


def test_a_call_frame_is_borrowed_and_garbage_is_allocated():
    events = [Event(0, "allocate", 80), Event(1, "allocate", 16), Event(2, "free", 80)]
    assert figures.allocation(events) == {"bytes_allocated": 16, "bytes_borrowed": 80}


def test_a_collection_hides_no_allocation():
    events = [Event(0, "allocate", 96), Event(1, "mark_live", 4000), Event(2, "free", 9000)]
    assert figures.allocation(events)["bytes_allocated"] == 96


def test_start_up_ends_with_the_first_valid_frame():
    frames = [
        BusFrame(70 * MS, 0x525, b"good", True),
        BusFrame(80 * MS, 0x101, b"flagged", True),
        BusFrame(90 * MS, 0x101, b"good", True),
    ]
    trace = Trace(frames=frames, end_ns=100 * MS)
    found = figures.validity(trace, 60 * MS, 0x101, lambda sent: sent.data == b"good")
    assert found == {"first_frame_ms": 30, "frames_invalid": 1}


# One argument; 7 bytes of names and lines: +4 lines at once, +1 after 3 bytes, +300 after 2 more.
BYTECODE = bytes((0x01, 7 << 1, 9, 9, 0x80, 4, 0x23, 0x92, 300 - 256)).ljust(32, b"\0")


@pytest.mark.parametrize(("offset", "line"), [(0, 5), (9, 5), (11, 5), (12, 6), (13, 6), (14, 306)])
def test_a_bytecode_offset_leads_to_its_line(offset, line):
    assert source_line(BYTECODE, offset) == line


def test_time_spent_reading_data_goes_to_the_code_that_read_it():
    table = bytes((0b01_01_10_01,)).ljust(16, b"\0")  # a function of two blocks, viper, and data
    trace = Trace(
        reports=[["code", 0x20000010, "encode", True], ["code", 0x20000030, "put", False]],
        heap_table=0x20000000,
        heap_start=0x20000010,
        ram=table + BYTECODE + bytes(32),
    )
    visits = [[0x20000010 + 12, 10], [0x20000040, 20], [0x20000030, 30]]
    assert list(CodeMap(trace).follow([Event(0, "profile", visits), Event(0, "allocate", 16)])) == [
        (("encode", 6), "cycles", 10),
        (("encode", 6), "cycles", 20),
        (("put", 0), "cycles", 30),
        (("put", 0), "allocate", 16),
    ]


def verdicts(results):
    return {key: mark["met"] for key, mark in report.summary(results)["marks"].items()}


def test_marks_are_judged_before_rounding_and_only_if_measured():
    main = {"floor_us": 100.0, "cycle_us_mean": 250.0, "heap_kb": 48.01, "first_frame_ms": None}
    assert verdicts({"vgbs": main}) == {
        "cycle_us_mean": True,
        "first_frame_ms": False,
        "heap_kb": False,
    }


def test_silence_meets_no_mark():
    answered = {"triggers": 9, "triggers_unanswered": 0, "trigger_us_worst": 200}
    results = {
        "vgbs": {"jitter_us": 10, "slots_missed": 1},
        "vgbs-triggered": answered,
        "cb-a-triggered": answered | {"triggers_unanswered": 1},
    }
    assert verdicts(results) == {"jitter_us": False, "trigger_us_worst": False}


def test_results_that_nobody_reads_are_lost_beyond_the_fifo():
    emulator = Emulator(circuit_config(Scenario(board="pico_ads131m04"), {}))
    circuit, trace = emulator.circuit, emulator.trace
    circuit.net(circuit.board["ADC"]["clock"]).drive_clock(8_192_000)
    circuit.clock.advance(10 * MS)
    trace.start_ns, trace.end_ns = 5 * MS, 10 * MS
    assert figures.samples_lost(trace) == 20  # 4000 a second, after a reset
    assert len(trace.results_lost_ns) == 39 - 2


def test_an_import_is_not_charged_for_the_imports_within_it():
    marks = [(10, 1), (14, 1), (20, 2), (23, 2)]
    events = [*(Event(ms * MS, "mark", mark) for ms, mark in marks), Event(30 * MS, "request", 1)]
    trace = Trace(events, reports=[["imports", ["pcbs", "json"]]])
    rows = [line.split(maxsplit=2) for line in profiles.start_profile(trace, 8 * MS, 22)]
    assert rows[1:5] == [
        ["0.0", "2.0", "(running, up to the next import)"],
        ["2.0", "7.0", "import pcbs"],
        ["6.0", "6.0", "import json"],
        ["15.0", "7.0", "(running, up to the first frame)"],
    ]
