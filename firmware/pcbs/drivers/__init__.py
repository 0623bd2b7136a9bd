"""One file for each chip. A driver takes bus and pin objects, and imports no platform module."""

from pcbs.compat import const

# Added to a CAN ID to mark it as 29-bit.
EXTENDED = const(1 << 29)
# What receive() returns when there was no data frame after all.
NO_FRAME = const(-1)


class DriverError(Exception):
    """A chip did not answer as it should. The message names the likely wiring fault."""
