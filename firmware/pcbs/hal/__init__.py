"""The only package that knows a runtime's own modules. Builds drivers from a board file."""

from pcbs.board import ADCS, CAN_CONTROLLERS
from pcbs.compat import const, load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.board import Board
    from pcbs.drivers.contracts import Adc, Can, Platform

PLATFORMS = {
    "micropython": ("pcbs.hal.machine_platform", "MachinePlatform"),
    "circuitpython": ("pcbs.hal.circuit_platform", "CircuitPlatform"),
}
_FASTEST_CLKIN_HZ = const(8_350_000)  # the ADS131M0x allows 8.4 MHz


def build_platform(board: "Board") -> "Platform":
    platform: Platform = load(*PLATFORMS[board.runtime])(board)
    return platform


def build_adc(platform: "Platform", board: "Board") -> "Adc":
    wiring = board.adc
    driver = load(*ADCS[wiring["chip"]])
    ready = platform.input(wiring["ready"])
    adc: Adc
    if "address" in wiring:
        adc = driver(platform.i2c(wiring), wiring["address"], ready)
        return adc
    clock_hz = wiring.get("clock_hz")
    if not clock_hz:
        # A whole, even divider gives a square wave without jitter.
        cpu_hz = platform.cpu_hz()
        divider = 2 * (cpu_hz // (2 * _FASTEST_CLKIN_HZ) + 1)
        clock_hz = platform.square_wave(wiring["clock"], cpu_hz // divider)
    cs, reset = platform.output(wiring["cs"], 1), platform.output(wiring["reset"], 1)
    adc = driver(platform.spi(wiring, 1), cs, ready, reset, clock_hz, wiring["oversampling"])
    return adc


def build_can(platform: "Platform", board: "Board") -> "Can":
    for pin, level in board.fixed_pins.items():
        platform.output(pin, level)
    wiring = board.can
    driver = load(*CAN_CONTROLLERS[wiring["chip"]])
    can: Can
    if "crystal_hz" in wiring:
        cs, interrupt = platform.output(wiring["cs"], 1), platform.input(wiring["interrupt"])
        can = driver(platform.spi(wiring, 0), cs, interrupt, wiring["crystal_hz"])
    else:
        can = driver(wiring)
    return can
