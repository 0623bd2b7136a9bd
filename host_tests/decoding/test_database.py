"""The DBC files, as cantools reads them back."""

from pathlib import Path

import cantools
import pytest

from host_tests.commands import pcbs
from host_tests.decoding.test_decoder import EXAMPLES
from host_tests.decoding.traffic import frame
from pcbs_tools.decoding.database import dbc_text
from pcbs_tools.decoding.layout import layout_for
from pcbs_tools.decoding.protocols import PROTOCOLS

SHIPPED = Path(__file__).parents[2] / "docs" / "dbc"


def database(protocol, **more):
    return cantools.database.load_string(dbc_text(layout_for({"protocol": protocol, **more})))


@pytest.mark.parametrize(("protocol", "more", "can_id", "data", "values"), EXAMPLES)
def test_examples(protocol, more, can_id, data, values):
    signals = database(protocol, **more).decode_message(can_id, frame(can_id, data).data)
    assert {name: signals[name] for name in values} == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize(
    ("protocol", "can_id", "data", "expected"),
    [
        (
            "vgbs",
            0x101,
            "0016000493E000CF",
            {"counter": 6, "crc": 0xCF, "overcurrent": "overcurrent"},
        ),
        ("cb-d", 0x3C0, "800003E8A3000064", {"error": "error", "status": "conversion error"}),
        ("cab500", 0x3C2, "FFFFFFFF93CAB516", {"current_a": "no reading", "version": 0x516}),
        ("vgbs", 0x411, "2042000A00000000", {"set_output_byte_order": "little"}),
        ("ivt-s", 0x411, "2202003C00000000", {"set_voltage2_period_ms": 60}),
        (
            "ivt-s",
            0x511,
            "9006240000045700",
            {"current_id_can_id": 0x624, "current_id_serial": 0x457},
        ),
        ("ivt-s", 0x511, "B9021F4303020100", {"device_type_nominal_a": 500}),
        ("ivt-s", 0x511, "BF0411000003EC00", {"response": "alive", "alive_serial": 0x3EC}),
        ("ivt-s", 0x411, "3F00000000000000", {"command": "restart"}),
    ],
)
def test_flags_codes_and_commands(protocol, can_id, data, expected):
    signals = database(protocol).decode_message(can_id, bytes.fromhex(data))
    assert {name: signals[name] for name in expected} == expected


def test_the_fd_frame_is_marked_as_one():
    (message,) = database("ibss-fd").messages
    assert (message.is_fd, message.is_extended_frame, message.length) == (True, True, 32)


def test_the_command_writes_the_configured_ids(tmp_path):
    changes = ["extended_ids=true", "current_id=0x18FF0001", "response_id=0x123"]
    options = [word for change in changes for word in ("--set", change)]
    pcbs("dbc", "--protocol", "vgbs", *options, "-o", tmp_path / "a.dbc")
    messages = cantools.database.load_file(tmp_path / "a.dbc").messages
    assert {each.name: each.frame_id for each in messages if each.is_extended_frame} == {
        "Current": 0x18FF0001,
        "Temperature": 0x525,
        "Command": 0x411,
        "Response": 0x123,
    }


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_shipped_database_is_current(protocol):
    """To renew one: pcbs dbc --protocol NAME -o docs/dbc/NAME.dbc"""
    shipped = cantools.database.load_file(SHIPPED / f"{protocol}.dbc")
    # Both pass through the installed cantools, whose releases differ in how they lay a file out.
    assert shipped.as_dbc_string() == database(protocol).as_dbc_string()


def test_names_fit_the_32_characters_of_dbc():
    for protocol in PROTOCOLS:
        names = [each.name for message in database(protocol).messages for each in message.signals]
        assert [name for name in names if len(name) > 32] == []


def test_no_command_frames_when_commands_are_off():
    assert [each.name for each in database("cb-c", commands=False).messages] == ["Current"]
