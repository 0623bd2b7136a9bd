"""An ordinary python-can program against the real command."""

import re
import subprocess
import sys

import can

from host_tests.rig import message, padded, text, value

PATIENCE_S = 30


def test_a_client_configures_stores_restarts_and_triggers(tmp_path):
    command = [sys.executable, "-m", "pcbs_tools", "sim", "--protocol", "vgbs", "--ideal"]
    command += ["--current", "-42", "--state", tmp_path, "--listen", "0", "--seconds", "120"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            address = re.search(r"127\.0\.0\.1:\d+", simulator.stdout.readline())[0]
            options = {"sleep_after_open": 0, "ignore_config": True}
            with can.Bus(interface="slcan", channel=f"socket://{address}", **options) as bus:
                talk(bus)
        finally:
            simulator.terminate()


def talk(bus):
    def ask(command, reply_id=0x511, patience_s=PATIENCE_S):
        bus.set_filters([{"can_id": reply_id, "can_mask": 0x7FF}])
        bus.send(message(command))
        return bus.recv(patience_s)

    assert text(ask("20 41 00 14")) == padded("A0 41 00 14")
    assert text(ask("10 01 23")) == padded("90 01 23")
    assert text(ask("32")) == padded("E2 00")
    assert text(ask("14 06 00")) == padded("94 06 00")  # not stored, so its loss shows the restart
    bus.send(message("3F"))
    replies = (ask("54", patience_s=0.1) for _ in range(3000))
    assert any(reply and text(reply) == padded("94 05 25") for reply in replies)
    assert value(ask("31 01", 0x123), "little") == -42_000
    assert text(ask("60")) == padded("A0 41 00 14")
