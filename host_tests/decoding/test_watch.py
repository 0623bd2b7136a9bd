"""The monitor, on a clock that the test keeps."""

import io

import pytest
from rich.console import Console

from host_tests.decoding.traffic import frame, sensor
from pcbs_tools.decoding.protocols import PROTOCOLS
from pcbs_tools.decoding.recognise import Recogniser
from pcbs_tools.decoding.view import screen, status_line
from pcbs_tools.decoding.watch import Watch


def watching(messages, watch=None):
    watch = watch or Watch(Recogniser({}))
    for message in messages:
        watch.add(message)
        watch.survey(message.timestamp)
    return watch


def drawn(watch, now_s, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(screen(watch, now_s, width, height))
    return console.file.getvalue()


def row(text, start):
    return next(line for line in text.splitlines() if line[2:].startswith(start))[2:-1].split()


def test_a_healthy_sensor():
    watch = watching(sensor("vgbs", 100, noise=0))
    text = drawn(watch, 1)
    assert "vgbs (Cyntec VGBS3, big-endian)" in text
    assert "No faults" in text
    assert row(text, "Current")[:3] == ["Current", "100.000", "A"]
    assert row(text, "current") == ["current", "101", "100.0", "Hz", "100", "0", "0"]
    assert status_line(watch.sensor, 1, 0) == (
        "time_s=1.0 current_a=100.000 temperature_c=26.0 "
        'frames_per_s=200 counter_gaps=0 crc_errors=0 faults=""'
    )


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_it_fits_a_standard_terminal(protocol):
    assert len(drawn(watching(sensor(protocol, 80)), 0.8).splitlines()) <= 24


def test_silence_makes_the_values_stale():
    watch = watching(sensor("cb-a", 100, noise=0))
    text = drawn(watch, 4)
    assert "STALE" in text
    assert row(text, "Current")[1:4] == ["(100.000)", "A", "stale"]
    assert "current_a=stale temperature_c=stale frames_per_s=0" in status_line(watch.sensor, 4, 3)


def test_one_frame_that_stops_is_stale_alone():
    messages = sensor("cb-a", 200, noise=0)
    watch = watching(m for m in messages if m.arbitration_id == 0x301 or m.timestamp < 1)
    assert "current_a=100.000 temperature_c=stale" in status_line(watch.sensor, 2, 1)


def test_a_slow_sensor_is_not_stale_between_its_frames():
    watch = watching(frame(0x3C0, "800003E8C8000064", time_s) for time_s in range(4))
    assert "current_a=1.000" in status_line(watch.sensor, 4.5, 3)


def test_a_fault_flags_the_value_and_is_remembered():
    watch = watching(sensor("cb-d", 100, noise=0))
    watch.add(frame(0x3C0, "800003E8A3000064", 1))
    text = drawn(watch, 1.3)
    assert "FAULT  error, conversion error" in text
    assert row(text, "Current")[1:4] == ["(1.000)", "A", "flagged"]
    assert "current_a=flagged" in status_line(watch.sensor, 1.3, 0)
    watch.add(frame(0x3C0, "800003E8C8000064", 1.3))
    assert "conversion error (0 s ago)" in drawn(watch, 1.4)
    assert 'faults="error + conversion error"' in status_line(watch.sensor, 1.4, 0.4)


def test_crc_errors_and_counter_gaps_are_counted():
    messages = list(sensor("cab1500", 100))
    del messages[80]
    messages[-1].data[2] ^= 1
    watch = watching(messages)
    line = status_line(watch.sensor, 1, 0)
    assert "current_a=flagged" in line
    assert "counter_gaps=1 crc_errors=1" in line
    assert row(drawn(watch, 1), "Current")[1] == "(none)"


def test_it_follows_a_change_of_byte_order():
    watch = watching(sensor("cb-c", 100))
    watching(sensor("cb-c", 300, order="little", start_s=1), watch)
    assert watch.sensor.latest["current_a"].values["current_a"] == pytest.approx(100, abs=0.031)


def test_ambiguous_traffic_shows_no_value():
    watch = watching(sensor("cab1500", 5))
    watch.survey(1)
    assert watch.sensor is None
    assert "cb-c and cab1500" in drawn(watch, 1)


def test_frames_read_in_bursts_do_not_skew_the_rate():
    messages = list(sensor("cb-d", 300))
    for message in messages:
        message.timestamp = max(message.timestamp, message.timestamp // 1 + 0.08)
    assert watching(messages).sensor.period_s("current") == pytest.approx(0.01)
