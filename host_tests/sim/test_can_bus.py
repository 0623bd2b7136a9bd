"""Wire times and arbitration."""

import random

import pytest

from host_tests.sim.bench import Bench
from pcbs_tools.sim.engine.can_frame import Frame


def bits_on_the_wire(can_id, data, extended):
    """ISO 11898-1, a bit at a time."""
    head = f"0{can_id >> 18:011b}11{can_id & 0x3FFFF:018b}" if extended else f"0{can_id:011b}"
    bits = f"{head}000{len(data):04b}" + "".join(f"{byte:08b}" for byte in data)
    crc = 0
    for bit in bits:
        crc = crc << 1 & 0x7FFF ^ (0x4599 if int(bit) != crc >> 14 else 0)
    wire = ""
    for bit in f"{bits}{crc:015b}":
        wire += bit
        if wire[-5:] == bit * 5:
            wire += "1" if bit == "0" else "0"
    return len(wire) + 10


@pytest.mark.parametrize("extended", [False, True])
def test_wire_time_counts_the_stuff_bits(extended):
    rng = random.Random(1)
    for _ in range(300):
        can_id = rng.getrandbits(29 if extended else 11)
        data = bytes(rng.choice((0, 0xFF, rng.getrandbits(8))) for _ in range(rng.randint(0, 8)))
        expected_ns = 1000 * bits_on_the_wire(can_id, data, extended)
        assert Frame(can_id, data, extended).wire_ns(1_000_000, 1) == expected_ns


def test_fd_frame_rounds_its_length_up_and_switches_rate():
    frame = Frame(0x555, b"\x55" * 31, fd=True, brs=True)
    assert (frame.dlc, len(frame.data)) == (13, 32)
    # 17 + 10 bits at the nominal rate; 5 + 256 + 32 and one stuff bit at the data rate.
    assert frame.wire_ns(500_000, 2_000_000) == 27 * 2000 + 294 * 500


def test_arbitration_order():
    in_order = [
        Frame(0x100, b""),
        Frame(0x100, b"", remote=True),
        Frame(0x100 << 18, b"", extended=True),
        Frame(0x101, b""),
    ]
    assert sorted(in_order[2:] + in_order[1::-1], key=Frame.arbitration_field) == in_order


def test_foreign_traffic_fills_nine_tenths_of_the_bus():
    bench = Bench(bitrate=500_000)
    seen = []
    bench.bus.on_frame = lambda frame, own: seen.append(frame)
    bench.bus.set_foreign_traffic(True)
    bench.wait_ms(200)
    bits = sum(bits_on_the_wire(frame.can_id, frame.data, False) + 3 for frame in seen)
    assert bits / 100_000 == pytest.approx(0.9, abs=0.005)
