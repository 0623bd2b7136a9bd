"""CircuitPython's pins: `board`, `digitalio` and `pwmio`."""

from pcbs_tools.sim.engine.mcu import CALL_NS
from pcbs_tools.sim.engine.standins import active

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Pin:
    def __init__(self, name: str) -> None:
        self.name = name


class Board:
    """Has whatever pin the board file names."""

    def __getattr__(self, name: str) -> Pin:
        if not name[0].isupper():
            raise AttributeError(name)
        pin = Pin(name)
        setattr(self, name, pin)
        return pin


class PinUser:
    """A pin has one user until that one's `deinit`."""

    def _claim(self, *pins: "Any") -> None:
        in_use = active.mcu.peripherals
        for pin in pins:
            if not isinstance(pin, Pin):
                raise TypeError("pin must be of type Pin")
            if pin in in_use:
                raise ValueError(f"{pin.name} in use")
        for pin in pins:
            in_use[pin] = self
        self._pins = pins

    def deinit(self) -> None:
        for pin in self._pins:
            del active.mcu.peripherals[pin]
        self._pins = ()


class Direction:
    INPUT, OUTPUT = "INPUT", "OUTPUT"


class Pull:
    UP, DOWN = "UP", "DOWN"


class DriveMode:
    PUSH_PULL = "PUSH_PULL"


class DigitalInOut(PinUser):
    def __init__(self, pin: Pin) -> None:
        self._claim(pin)
        self._mcu = active.mcu
        self._name = pin.name
        self._net = self._mcu.circuit.net(pin.name)
        self._is_output = False
        self.pull: str | None = None

    def switch_to_output(self, value: object = False, drive_mode: str = "PUSH_PULL") -> None:
        self._is_output = True
        self._mcu.output(self._name)
        self.value = value

    def switch_to_input(self, pull: str | None = None) -> None:
        if self._is_output:
            self._net.drive(None)
        self._is_output = False
        self.pull = pull

    def deinit(self) -> None:
        self.switch_to_input()
        super().deinit()

    @property
    def direction(self) -> str:
        return Direction.OUTPUT if self._is_output else Direction.INPUT

    @direction.setter
    def direction(self, direction: str) -> None:
        if direction == Direction.OUTPUT:
            self.switch_to_output()
        else:
            self.switch_to_input()

    @property
    def value(self) -> object:
        self._mcu.spend(CALL_NS)
        level = self._net.level
        return self.pull == Pull.UP if level is None else level == 1

    @value.setter
    def value(self, value: object) -> None:
        if not self._is_output:
            raise AttributeError("Cannot set value when direction is input.")
        self._mcu.spend(CALL_NS)
        self._net.drive(1 if value else 0)


class PWMOut(PinUser):
    def __init__(self, pin: Pin, *, duty_cycle: int = 0, frequency: int = 500) -> None:
        mcu = active.mcu
        if not 0 < frequency <= mcu.cpu_hz // 2:
            raise ValueError("Invalid frequency")
        self._claim(pin)
        self.frequency = mcu.cpu_hz // (mcu.cpu_hz // frequency)  # never lower than asked for
        self._net = mcu.output(pin.name)
        self._net.drive_clock(self.frequency if 0 < duty_cycle < 0xFFFF else 0)

    def deinit(self) -> None:
        self._net.drive_clock(0)
        super().deinit()
