import gzip

import pytest

from host_tests.decoding.traffic import sensor, write_log
from pcbs_tools.decoding.logs import Log
from pcbs_tools.errors import UserError

CANDUMP = "(1.000000) can0 301#0000000003E8\n(1.010000) can0 00000301#000100000004\n"
SAVVYCAN = (
    "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
    "1000000,00000301,false,Rx,0,6,00,00,00,00,03,E8,00,00,\n"
    "1010000,00000301,true,Rx,0,6,00,01,00,00,00,04,\n"
)
PYTHON_CAN = (
    "timestamp,arbitration_id,extended,remote,error,dlc,data\n"
    "1.0,0x301,0,0,0,6,AAAAAAPo\n1.01,0x301,1,0,0,6,AAEAAAAE\n"
)
FRAMES = [(1.0, 0x301, False, "0000000003e8"), (1.01, 0x301, True, "000100000004")]
TEXT_LOGS = [("a.log", CANDUMP), ("a.csv", SAVVYCAN), ("b.csv", PYTHON_CAN)]


def contents(log):
    return [(m.timestamp, m.arbitration_id, m.is_extended_id, m.data.hex()) for m in log]


def log_of(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Log(tmp_path / name)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".trc", ".csv", ".db"])
def test_python_cans_formats(tmp_path, suffix):
    messages = list(sensor("vgbs", 5, start_s=1.7e9))
    path = write_log(tmp_path / f"run{suffix}", messages)
    expected = [each[1:] for each in contents(messages)]
    assert [each[1:] for each in contents(Log(path))] == expected
    if suffix != ".db":
        packed = log_of(tmp_path, f"run.2.{suffix.upper()}.gz", gzip.compress(path.read_bytes()))
        assert [each[1:] for each in contents(packed)] == expected


@pytest.mark.parametrize(("name", "text"), TEXT_LOGS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \n\n"),
        lambda text: text.rstrip(),
        lambda text: "# Prüfstand\n".encode("cp1252") + text.encode(),
        lambda text: text.replace(",", ";"),
    ],
)
def test_files_as_people_save_them(tmp_path, name, text, saved):
    log = log_of(tmp_path, name, saved(text))
    assert (contents(log), log.warnings) == (FRAMES, [])


def test_savvycan_from_a_spreadsheet_and_without_its_direction_column(tmp_path):
    text = "Time Stamp,ID,Extended,Bus,LEN,D1,D2\n1000000,301,FALSE,0,6,0,0,0,0,3,E8\n,,,,,,\n"
    assert contents(log_of(tmp_path, "a.csv", text)) == FRAMES[:1]


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.log", CANDUMP[:-2]), ("a.csv", SAVVYCAN[:-3]), ("b.csv", PYTHON_CAN[:-2])],
)
def test_a_last_line_cut_short_is_left_out_and_mentioned(tmp_path, name, text):
    log = log_of(tmp_path, name, text)
    assert contents(log) == FRAMES[:1]
    assert "cut short" in log.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.log", CANDUMP.replace("03E8", "03E"), "line 1: expected a frame"),
        ("a.log", CANDUMP.replace("1.010000", "nan"), "line 2"),
        ("a.log", "x" * 100_000, "characters long"),
        ("a.csv", PYTHON_CAN.replace("1.01", "inf"), "line 3: its time is not a number"),
        ("a.csv", SAVVYCAN.replace("1010000", "1.01"), "line 3: the time stamp"),
        ("a.csv", SAVVYCAN.replace("00,04,", ""), "line 3: expected 6 data bytes"),
        ("a.csv", "time_s,current_a\n0,1\n", "neither python-can's header"),
        ("a.trc", ";$FILEVERSION=1.1\n1) 0.0 Rx 0301 1 00\n2) 0.1\n", "line 3"),
        ("a.blf", "not a binary log" * 20, "Cannot read"),
        ("a.db", "not a database" * 20, "Cannot read"),
        ("a.log.gz", gzip.compress(CANDUMP.encode(), mtime=0)[:-12], "Cannot read"),
        ("a.txt", CANDUMP, "Cannot tell the format"),
    ],
    ids=lambda each: each[:12] if isinstance(each, str) else "bytes",
)
def test_refusals(tmp_path, name, content, cause):
    with pytest.raises(UserError, match=cause):
        list(log_of(tmp_path, name, content))


@pytest.mark.parametrize(
    "text",
    [
        "ID,LEN,D2,D1,D3,D4,D5,D6,Extended,Time Stamp\n301,6.0,0,0,0,0,3,E8,False,1.000000E+06\n",
        "data,dlc,error,remote,extended,arbitration_id,timestamp\nAAAAAAPo,6.0,0.0,0,0,0x301,1\n",
    ],
)
def test_csv_columns_in_any_order_and_whole_numbers_as_floats(tmp_path, text):
    assert contents(log_of(tmp_path, "a.csv", text)) == FRAMES[:1]


def test_time_stamps_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    with pytest.raises(UserError, match="time stamp"):
        list(log_of(tmp_path, "a.csv", SAVVYCAN.replace("1010000", "1.7E+15")))


def test_asc_cut_in_the_middle_of_a_byte(tmp_path):
    header = "base hex  timestamps absolute\ninternal events logged\n"
    line = " 1.000000 1  301  Rx   d 6 00 00 00 00 03 E8"
    assert contents(log_of(tmp_path, "a.asc", f"{header}{line}\n{line[:-1]}")) == FRAMES[:1]
