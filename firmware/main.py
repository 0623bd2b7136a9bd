"""Entry point on MicroPython and CircuitPython."""

import pcbs_board

from pcbs.app import run

run(pcbs_board.__dict__)
