"""Pins, and the SPI and I2C buses, as seen from the chips' side."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class SpiChip(Protocol):
        SPI_MODES: tuple[int, ...]
        FASTEST_SPI_HZ: int

        def select(self) -> None: ...
        def transfer(self, data: bytes) -> bytes: ...
        def deselect(self) -> None: ...


class Net:
    """One wire. Its level is 0, 1, or None while nothing drives it."""

    def __init__(self) -> None:
        self.level: int | None = None
        self.on_change: Callable[[int | None], None] | None = None
        self.on_clock: Callable[[int], None] | None = None

    def drive(self, level: int | None) -> None:
        if level != self.level:
            self.level = level
            if self.on_change:
                self.on_change(level)

    def drive_clock(self, frequency_hz: int) -> None:
        """A square wave; 0 stops it."""
        if self.on_clock:
            self.on_clock(frequency_hz)


class SpiBus:
    def __init__(self, number: int | None, mosi: object, miso: object) -> None:
        self.number = number
        self.data_pins = (mosi, miso)
        self._selected: SpiChip | None = None

    def attach(self, chip: "SpiChip", cs: Net) -> None:
        def on_cs(level: int | None) -> None:
            if level == 0:
                self._selected = chip
                chip.select()
            elif self._selected is chip:
                self._selected = None
                chip.deselect()

        cs.on_change = on_cs

    def transfer(self, data: bytes, mode: int, frequency_hz: int) -> bytes:
        """Exchange any number of bytes; a CS-low period may take several calls."""
        chip = self._selected
        if chip and mode in chip.SPI_MODES and frequency_hz <= chip.FASTEST_SPI_HZ:
            return chip.transfer(data)
        return b"\xff" * len(data)
