"""Entry point on MicroPython and CircuitPython."""

import pcbs_board

from pcbs import app

app.run(pcbs_board.__dict__)
