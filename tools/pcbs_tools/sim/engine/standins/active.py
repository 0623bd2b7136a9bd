"""The microcontroller that the stand-ins act on. `catalogue` sets it."""

from pcbs_tools.sim.engine.mcu import Mcu

mcu: Mcu
