"""The conditions under which the firmware is timed, and how one is run."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from bench.emulator import Emulator
from bench.install import Installation, install
from bench.trace import Trace
from pcbs_tools.sim.engine.can_frame import Frame
from pcbs_tools.sim.engine.clock import MS, S
from pcbs_tools.sim.scenario import Scenario

CURRENT_A = 123.456
LONGEST_START_NS = 20 * S  # source has to be compiled first

_SETTLING_NS = 20 * MS
_PROFILED_NS = 120 * MS  # has every step of upkeep in it, and a temperature frame
_WARMING_K_PER_S = 5
_WARMING_STEP_NS = 10 * MS
_TRIGGER = bytes((0x31, 0x01, 0, 0, 0, 0, 0, 0))
_TRIGGER_SPACING_NS = (2 * MS, 4 * MS)
_READ_STATUS = Frame(0x68D, bytes.fromhex("0322FD01"))
_READ_SPACING_NS = 97 * MS
_IVT_S_CHANNELS = ("voltage1", "voltage2", "voltage3", "temperature", "power", "charge", "energy")


@dataclass(frozen=True)
class Workload:
    board: str
    protocol: str
    settings: Mapping[str, Any]
    seconds: float = 1.0
    has_triggers: bool = False
    has_service_reads: bool = False
    has_viper: bool = True
    as_source: bool = False
    oversampling: int | None = None

    def install(self, code: bytes, **options: Any) -> Installation:
        scenario = Scenario(
            board=self.board,
            protocol=self.protocol,
            settings={"bitrate": 1_000_000, **self.settings},
            current_a=CURRENT_A,
            voltage_v=400,
        )
        options |= {"has_viper": self.has_viper, "as_source": self.as_source}
        return install(code, scenario, oversampling=self.oversampling, **options)


def all_ivt_s_channels(period_ms: int) -> dict[str, Any]:
    settings: dict[str, Any] = {"period_ms": period_ms}
    for name in _IVT_S_CHANNELS:
        settings |= {f"{name}_mode": "cyclic", f"{name}_period_ms": period_ms}
    return settings


def _ivt_s(period_ms: int) -> Workload:
    return Workload("pico_ads131m08", "ivt-s", all_ivt_s_channels(period_ms), 0.5)


def _vgbs(board: str, period_ms: int, **options: Any) -> Workload:
    return Workload(board, "vgbs", {"period_ms": period_ms}, 0.5, **options)


MAIN = "vgbs"
WORKLOADS = {
    MAIN: Workload("pico_ads131m04", "vgbs", {"period_ms": 1}, 5),
    "vgbs-triggered": Workload(
        "pico_ads131m04", "vgbs", {"mode": "triggered", "temperature_mode": "cyclic"}, 2, True
    ),
    "cb-a-triggered": Workload("pico_ads131m04", "cb-a", {"period_ms": 1}, 2, True),
    "vgbs-serviced": _vgbs("pico_ads131m04", 10, has_service_reads=True),
    "source-1ms": _vgbs("pico_ads131m04", 1, as_source=True),
    "m08-1ms": _vgbs("pico_ads131m08", 1),
    **{f"ivt-s-{ms}ms": _ivt_s(ms) for ms in (5, 10)},
    **{
        f"ibss-{ms}ms": Workload("pico_ads131m08", "ibss", {"period_ms": ms}, 0.5) for ms in (5, 10)
    },
    **{
        f"bytecode-{ms}ms": _vgbs("pico_ads131m04", ms, has_viper=False, oversampling=4096)
        for ms in (2, 5, 10)
    },
    **{f"ina228-{ms}ms": _vgbs("pico_ina228", ms) for ms in (2, 5)},
    **{f"ads1115-{ms}ms": _vgbs("pico_ads1115", ms) for ms in (2, 5)},
}


def run_from_first_frame(
    installation: Installation, book: Callable[[Emulator, int], None], profiles_start: bool = False
) -> Trace:
    """`book` is given the time of the sensor's first frame, and sets up the rest of the run."""
    emulator = Emulator(installation.circuit)
    emulator.set_profiling(profiles_start)
    clock = emulator.circuit.clock

    def give_up() -> None:
        if emulator.on_first_frame:
            emulator.fail("the sensor has sent no frame")

    emulator.on_first_frame = lambda: book(emulator, clock.now)
    clock.at(LONGEST_START_NS, give_up)
    return emulator.run(installation.flash)


def run(
    workload: Workload, installation: Installation, seconds: float, profiles_start: bool = False
) -> Trace:
    def book(emulator: Emulator, first_frame_ns: int) -> None:
        circuit, trace = emulator.circuit, emulator.trace
        at = circuit.clock.at
        trace.start_ns = start_ns = first_frame_ns + _SETTLING_NS
        trace.end_ns = end_ns = start_ns + round(seconds * S)
        for time_ns in range(first_frame_ns, end_ns, _WARMING_STEP_NS):
            warmer = {"temperature_c": 25 + _WARMING_K_PER_S * (time_ns - first_frame_ns) / S}
            at(time_ns, partial(circuit.front_end.set_inputs, warmer))
        phases = random.Random(0)
        time_ns = start_ns
        while workload.has_triggers and time_ns < end_ns - _TRIGGER_SPACING_NS[1]:
            trigger = Frame(installation.command_id, _TRIGGER)
            at(time_ns, partial(circuit.bus.send_from_host, trigger))
            time_ns += phases.randrange(*_TRIGGER_SPACING_NS)
        for time_ns in range(start_ns + 25 * MS, end_ns, _READ_SPACING_NS):
            if workload.has_service_reads:
                at(time_ns, partial(circuit.bus.send_from_host, _READ_STATUS))
        at(start_ns, partial(emulator.set_profiling, True))
        at(min(start_ns + _PROFILED_NS, end_ns), partial(emulator.set_profiling, False))
        at(end_ns, emulator.inspect)
        at(end_ns + 2 * S, partial(emulator.fail, "the board has not reported its heap"))

    return run_from_first_frame(installation, book, profiles_start)


def run_script(installation: Installation, longest_s: int = 20) -> Trace:
    """For an installation whose main.py is a script that ends by reporting "done"."""
    emulator = Emulator(installation.circuit)
    emulator.circuit.clock.at(longest_s * S, partial(emulator.fail, "the script has not ended"))
    return emulator.run(installation.flash)
