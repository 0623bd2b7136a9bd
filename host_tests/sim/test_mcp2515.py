"""The MCP2515 model against its datasheet and errata."""

import pytest

from host_tests.sim.bench import Bench
from pcbs_tools.sim.engine.can_frame import Frame

CANSTAT, CANCTRL, TEC, CNF3, CANINTE, CANINTF, EFLG = 0x0E, 0x0F, 0x1C, 0x28, 0x2B, 0x2C, 0x2D
TXB0, RXB0 = 0x30, 0x60
CNF_500K = (0x01, 0xBC, 0x00)


class Chip(Bench):
    def __init__(self, bitrate=500_000):
        super().__init__(bitrate=bitrate)
        self.wait_ms(1)

    def command(self, *data):
        return self.spi(self.board.can, 0, data)

    def read(self, address):
        return self.command(3, address, 0)[2]

    def write(self, address, *values):
        self.command(2, address, *values)

    def start(self, cnf=CNF_500K, control=0):
        self.write(CNF3, *cnf)
        self.write(CANCTRL, control)
        return self

    def load(self, buffer, can_id):
        self.command(0x40 + 2 * buffer, can_id >> 3, can_id << 5 & 0xFF, 0, 0, 1, buffer)

    def send(self, can_id=0x123):
        self.load(0, can_id)
        self.command(0x81)

    def receive(self, *frames):
        for frame in frames:
            self.bus.send_from_host(frame)
        self.wait_ms(2)


def test_reset_values_and_the_oscillator_wait():
    chip = Chip().start()
    chip.command(0xC0)
    assert chip.read(CANSTAT) == 0
    chip.wait_ms(0.01)
    assert (chip.read(CANSTAT), chip.read(0x7E), chip.read(CANCTRL)) == (0x80, 0x80, 0x87)


def test_configuration_registers_are_closed_in_normal_mode():
    chip = Chip()
    chip.write(0x20, 0xFF)
    chip.start()
    chip.write(CNF3, 7)
    assert (chip.read(CNF3), chip.read(0x20)) == (1, 0)
    chip.write(CANCTRL, 0x80)
    assert chip.read(0x20) == 0xFF


def test_bit_modify_ignores_the_mask_where_it_is_not_supported():
    chip = Chip()
    for address in (CANINTE, 0x31):
        chip.write(address, 0xF0)
        chip.command(5, address, 0x01, 0x01)
    assert (chip.read(CANINTE), chip.read(0x31)) == (0xF1, 0x01)


@pytest.mark.parametrize(
    ("bitrate", "cnf", "arrives"),
    [
        (250_000, (0x01, 0xBC, 0x01), True),
        (500_000, CNF_500K, True),
        (1_000_000, (0x01, 0x91, 0x00), True),
        (1_000_000, (0x00, 0x9A, 0x00), False),  # 8 quanta, but phase 2 is too short
        (250_000, CNF_500K, False),
    ],
)
def test_bit_timing(bitrate, cnf, arrives):
    chip = Chip(bitrate).start(cnf)
    chip.send()
    chip.wait_ms(2)
    assert (bool(chip.sent), chip.read(TEC) == 0) == (arrives, arrives)


def test_loopback_passes_at_any_bit_rate():
    chip = Chip(125_000)
    chip.write(RXB0, 0x60)
    chip.start(control=0x40).send(0x123)
    chip.wait_ms(1)
    assert (chip.command(0x90, 0, 0)[1:], chip.sent) == (b"\x24\x60", [])


def test_order_is_by_priority_then_highest_buffer_never_by_id():
    chip = Chip().start()
    for priority_of_first, order in ((0, [3, 2, 1]), (1, [1, 3, 2])):
        chip.sent.clear()
        for buffer in range(3):
            chip.load(buffer, buffer + 1)
        chip.write(TXB0, priority_of_first)
        chip.command(0x87)
        assert chip.command(0xA0, 0)[1] & 0x54 == 0x54
        chip.wait_ms(1)
        assert [frame.can_id for frame in chip.sent] == order
        assert chip.command(0xA0, 0)[1] == 0xA8


def test_erratum_a_frame_goes_twice_if_cs_stays_low():
    chip = Chip().start()
    chip.load(0, 0x123)
    cs = chip.circuit.net(chip.board.can["cs"])
    cs.drive(0)
    chip.circuit.spi[chip.board.can["sck"]].transfer(bytes([2, TXB0, 8]), 0, 8_000_000)
    chip.wait_ms(0.15)
    cs.drive(1)
    chip.wait_ms(1)
    assert len(chip.sent) == 2


def test_alone_it_stops_at_error_passive_and_retries_for_ever():
    chip = Chip().start()
    chip.bus.sensor_alone = True
    chip.send()
    chip.wait_ms(50)
    assert (chip.read(TEC), chip.read(EFLG), chip.read(TXB0)) == (128, 0x15, 0x18)
    chip.bus.sensor_alone = False
    chip.wait_ms(1)
    assert (len(chip.sent), chip.read(TEC)) == (1, 127)


def test_a_mode_change_waits_for_pending_frames_and_abort_all_stays_on():
    chip = Chip().start()
    chip.bus.sensor_alone = True
    chip.send()
    chip.write(CANCTRL, 0x80)
    chip.wait_ms(5)
    assert chip.read(CANSTAT) >> 5 == 0
    chip.write(CANCTRL, 0x90)
    chip.wait_ms(1)
    assert (chip.read(CANSTAT) >> 5, chip.read(TXB0) & 0x48, chip.read(TEC)) == (4, 0x40, 0)
    chip.bus.sensor_alone = False
    chip.write(CANCTRL, 0x10)
    chip.send()
    chip.wait_ms(1)
    assert chip.sent == []


def test_one_shot_loses_a_frame_to_arbitration():
    chip = Chip().start(control=0x08)
    chip.bus.send_from_host(Frame(0x001, b""))
    chip.bus.send_from_host(Frame(0x002, b""))
    chip.send()
    chip.wait_ms(2)
    assert (chip.sent, chip.read(TXB0)) == ([], 0x60)


def test_bus_off_ends_by_itself_after_2_8_ms():
    chip = Chip().start()
    chip.bus.sensor_garbled = True
    chip.send()
    while not chip.read(EFLG) & 0x20:
        chip.clock.step()
    chip.bus.sensor_garbled = False
    chip.wait_ms(2.8)
    assert chip.read(EFLG) & 0x20
    chip.wait_ms(0.2)
    assert (chip.read(EFLG), len(chip.sent)) == (0, 1)


def test_rollover_overflow_and_the_interrupt_level():
    chip = Chip()
    chip.write(RXB0, 0x64)
    chip.write(CANINTE, 3)
    chip.start().receive(*(Frame(0x100, bytes([n])) for n in (1, 2, 3)))
    interrupt = chip.circuit.net(chip.board.can["interrupt"])
    assert (chip.read(EFLG), chip.command(0xB0, 0)[1] >> 6) == (0x80, 3)
    assert (chip.command(0x92, 0)[1], interrupt.level) == (1, 0)
    assert (chip.command(0x96, 0)[1], interrupt.level) == (2, 1)


@pytest.mark.parametrize(
    ("mask", "frame", "accepted"),
    [
        ((0xFF, 0xE0, 0, 0), Frame(0x411, b"\x31"), True),
        ((0xFF, 0xE0, 0, 0), Frame(0x410, b"\x31"), False),
        ((0xFF, 0xE0, 0, 0), Frame(0x411 << 18, b"\x31", extended=True), False),
        ((0xFF, 0xE3, 0xFF, 0xFF), Frame(0x411, b"\x31"), False),  # compared with the data
        ((0xFF, 0xE3, 0xFF, 0xFF), Frame(0x411, b"\0\0"), True),
    ],
)
def test_filters(mask, frame, accepted):
    chip = Chip()
    for address in (0x00, 0x04, 0x08, 0x10, 0x14, 0x18):
        chip.write(address, 0x82, 0x20, 0, 0)
    chip.write(0x20, *mask, *mask)
    chip.start().receive(frame)
    assert chip.read(CANINTF) & 3 == accepted


def test_received_layout_of_an_extended_remote_frame_and_a_long_length_code():
    chip = Chip()
    chip.write(RXB0, 0x60)
    chip.start().receive(Frame(0x12345678, b"", extended=True, remote=True, dlc=2))
    assert chip.command(0x90, *bytes(5))[1:].hex() == "91a8567842"
    chip.receive(Frame(1, bytes(8), dlc=15))
    assert chip.read(0x65) == 15
