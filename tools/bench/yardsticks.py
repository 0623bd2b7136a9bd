"""What the firmware is held against: its SPI traffic alone, and the loop written plainly."""

import itertools
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bench import figures
from bench.install import SCRIPTS
from bench.passes import FRAME, SAMPLE, Pass
from bench.trace import Trace
from bench.workloads import MAIN, WORKLOADS, run_script

_CYCLE_MARK = 1
_FLOOR_CYCLES = 100
_FLOOR = """
import pcbs_board
from bench_hook import mark
from pcbs import hal
from pcbs.board import Board

def main():
    board = Board(pcbs_board.__dict__)
    platform = hal.build_platform(board)
    adc, can = platform.spi(board.adc, 1), platform.spi(board.can, 0)
    adc_cs, can_cs = platform.output(board.adc["cs"], 1), platform.output(board.can["cs"], 1)
    ready, interrupt = platform.input(board.adc["ready"]), platform.input(board.can["interrupt"])
    {buffers}
    mark({mark})
    for _ in range({cycles}):
        ready()
        interrupt()
        {transfers}
    mark({mark})
    print('["done"]')

main()
"""


def usual_traffic(passes: Sequence[Pass]) -> list[tuple[str, int]]:
    """The chip and the length of each transaction that one sample and one frame usually take."""
    traffic: list[tuple[str, int]] = []
    for job, chip in ((SAMPLE, "adc"), (FRAME, "can")):
        seen = Counter(
            tuple((chip, len(event.detail)) for event in each.events if event.kind == chip)
            for each in passes
            if job in each.jobs
        )
        traffic += seen.most_common(1)[0][0]
    return traffic


def floor(code: bytes, traffic: Sequence[tuple[str, int]]) -> dict[str, Any]:
    buffers, transfers = [], []
    for index, (chip, length) in enumerate(traffic):
        name = f"buffer{index}"
        buffers.append(f"{name}, {name}_in = bytearray({length}), bytearray({length})")
        transfers.append(f"{chip}_cs(0); {chip}.write_readinto({name}, {name}_in); {chip}_cs(1)")
    script = _FLOOR.format(
        buffers="; ".join(buffers),
        transfers="; ".join(transfers),
        cycles=_FLOOR_CYCLES,
        mark=_CYCLE_MARK,
    )
    start_ns, end_ns = _run(code, script).marks_ns(_CYCLE_MARK)
    return {
        "floor_us": (end_ns - start_ns) / 1000 / _FLOOR_CYCLES,
        "floor_transfers": [f"{chip} {length} bytes" for chip, length in traffic],
    }


def plain_floats(code: bytes) -> dict[str, Any]:
    trace = _run(code, (SCRIPTS / "floats.py").read_text())
    marks_ns = trace.marks_ns(_CYCLE_MARK)
    trace.start_ns, trace.end_ns = marks_ns[0], marks_ns[-1]
    times_us = [(end - start) / 1000 for start, end in itertools.pairwise(marks_ns)]
    allocated = figures.allocation(trace.measured())["bytes_allocated"]
    return {
        "float_cycle_us_mean": statistics.fmean(times_us),
        "float_cycle_us_worst": max(times_us),
        "float_bytes_per_cycle": allocated // len(times_us),
    }


def _run(code: bytes, script: str) -> Trace:
    return run_script(WORKLOADS[MAIN].install(code, main=script))
