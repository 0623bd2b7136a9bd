"""Runs a flash image in rp2040js (pico/main.mjs), wired to the simulator's circuit."""

import json
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1

from bench.trace import BusFrame, Event, Trace
from pcbs_tools.errors import UserError
from pcbs_tools.sim.engine.can_frame import Frame
from pcbs_tools.sim.engine.chips.ads131 import Ads131
from pcbs_tools.sim.engine.chips.ina228 import Ina228
from pcbs_tools.sim.engine.circuit import Circuit

_HERE = Path(__file__).parent
_INSPECT_PIN = 22  # as in board/hook.py
_TRANSMIT_BUFFERS = (0x30, 0x40, 0x50)
_TXREQ = 0x08
_LONGEST_I2C_REGISTER_BYTES = 5
_ADS131_FIFO_DEPTH = 2


class BoardFailed(UserError):
    """The emulated board crashed, or never did what the run was waiting for."""


def check_installed() -> None:
    if not shutil.which("node"):
        raise UserError("The emulator needs Node.js 18 or later, and `node` is not on the PATH.")
    if not (_HERE / "node_modules/rp2040js").is_dir():
        raise UserError(f"The emulator is not installed: run `npm ci` in {_HERE}.")


class Emulator:
    """A run is steered by actions booked on `circuit.clock`, and ends with `stop` or "done"."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.circuit = circuit = Circuit(config)
        self.trace = Trace()
        self.on_first_frame: Callable[[], None] | None = None
        self._is_profiling = self._is_inspecting = self._is_stopped = False
        adc, can = circuit.board["ADC"], circuit.board["CAN"]
        self._inputs = (adc["ready"], can["interrupt"])
        self._selects = {adc.get("cs"): "adc", can["cs"]: "can"}
        self._sent = bytearray()  # in the open SPI transaction
        circuit.bus.on_frame = self._note_frame
        self.trace.results_lost_ns = _watch_for_lost_results(circuit)

    def stop(self) -> None:
        self._is_stopped = True

    def set_profiling(self, is_on: bool) -> None:
        self._is_profiling = is_on

    def inspect(self) -> None:
        """Have the board report its heap and its code, which ends the run."""
        self._is_inspecting = True

    def fail(self, why: str) -> None:
        printed = "".join(f"\n    {line}" for line in self.trace.console)
        raise BoardFailed(f"After {self.circuit.clock.now / 1e9:.3f} emulated s, {why}.{printed}")

    def run(self, flash: bytes) -> Trace:
        with tempfile.TemporaryDirectory(prefix="pcbs-bench-") as scratch:
            rom, image, ram = (Path(scratch, name) for name in ("rom", "flash", "ram"))
            rom.write_bytes(struct.pack(f"<{len(BOOTROM_B1)}I", *BOOTROM_B1))
            image.write_bytes(flash)
            command = ["node", str(_HERE / "pico/main.mjs"), str(rom), str(image), str(ram)]
            with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as node:
                assert node.stdin
                assert node.stdout
                for line in node.stdout:
                    node.stdin.write(json.dumps(self._serve(json.loads(line))).encode() + b"\n")
                    node.stdin.flush()
            if node.returncode:
                self.fail(f"the emulator ended with status {node.returncode}")
            self.trace.ram = ram.read_bytes()
        return self.trace

    def _serve(self, events: list[list[Any]]) -> dict[str, Any]:
        clock = self.circuit.clock
        answer = None
        for time_ns, kind, *details in events:
            clock.advance(time_ns - clock.now)
            if handler := getattr(self, f"_on_{kind}", None):
                answer = handler(*details)
            else:
                self._note(kind, details[0] if len(details) == 1 else details)
        # The firmware pulls its inputs up.
        levels = sum((self.circuit.net(pin).level != 0) << pin for pin in self._inputs)
        return {
            "answer": answer,
            "levels": levels | self._is_inspecting << _INSPECT_PIN,
            "due_ns": clock.due,
            "profile": self._is_profiling,
            "stop": self._is_stopped,
        }

    def _note(self, kind: str, detail: Any = None) -> None:
        self.trace.events.append(Event(self.circuit.clock.now, kind, detail))

    def _note_frame(self, frame: Frame, from_sensor: bool) -> None:
        now = self.circuit.clock.now
        self.trace.frames.append(BusFrame(now, frame.can_id, frame.data, from_sensor))
        if from_sensor and self.on_first_frame:
            action, self.on_first_frame = self.on_first_frame, None
            action()

    def _on_sync(self) -> None:
        console = self.trace.console
        has_traceback = any(line.startswith("Traceback") for line in console[:-1])
        if has_traceback and not console[-1].startswith(" "):  # its last line is not indented
            self.fail("the board raised an exception")

    def _on_failed(self, why: str) -> None:
        self.fail(why)

    def _on_layout(self, table: int, pool: int) -> None:
        self.trace.heap_table, self.trace.heap_start = table, pool

    def _on_mark(self, number: int, cpu_hz: int) -> None:
        self.trace.cpu_hz = cpu_hz
        self._note("mark", number)

    def _on_line(self, line: str) -> None:
        if not line.startswith('["'):
            self.trace.console.append(line)
            return
        self.trace.reports.append(json.loads(line))
        if self.trace.reports[-1] == ["done"]:
            self.stop()

    def _on_clock(self, pin: int, frequency_hz: int) -> None:
        self.circuit.net(pin).drive_clock(frequency_hz)

    def _on_drive(self, pin: int, level: int | None) -> None:
        net, chip = self.circuit.net(pin), self._selects.get(pin)
        if pin in self._inputs:
            return
        if chip and level == 0:
            self._sent = bytearray()
            self._note(chip, self._sent)
        elif chip and net.level == 0:
            self._note(f"{chip}_end")
        net.drive(level)

    def _on_spi(self, sck: int, data: list[int], mode: int, frequency_hz: int) -> list[int]:
        self._sent.extend(data)
        before = self._requested_ids()
        reply = self.circuit.spi[sck].transfer(bytes(data), mode, frequency_hz)
        for buffer, can_id in self._requested_ids().items():
            if buffer not in before:
                self._note("request", can_id)
        return list(reply)

    def _requested_ids(self) -> dict[int, int]:
        """The 11-bit ID in each of the MCP2515's transmit buffers that is waiting to go."""
        assert self.circuit.mcp2515
        registers = self.circuit.mcp2515.registers
        return {
            at: registers[at + 1] << 3 | registers[at + 2] >> 5
            for at in _TRANSMIT_BUFFERS
            if registers[at] & _TXREQ
        }

    def _on_i2c(
        self, scl: int, sda: int, address: int, data: list[int], reads: bool
    ) -> list[int] | None:
        if data:
            self._note("adc", bytes(data))
        chip = self.circuit.i2c_chip(scl, sda, address)
        if chip is None:
            return None
        chip.write(bytes(data))
        return list(chip.read(_LONGEST_I2C_REGISTER_BYTES)) if reads else []


def _watch_for_lost_results(circuit: Circuit) -> list[int] | None:
    """A list that gathers the times when the ADC put a result over one that was still unread.

    There is none for the ADS1115, which converts only when asked.
    """
    adc = circuit.adc
    times_ns: list[int] = []

    def watch(method: str, is_full: Callable[[], bool]) -> list[int]:
        deliver = getattr(adc, method)

        def watched(*codes: object) -> None:
            if is_full():
                times_ns.append(circuit.clock.now)
            deliver(*codes)

        setattr(adc, method, watched)
        return times_ns

    if isinstance(adc, Ads131):
        return watch("_deliver", lambda: len(adc._fifo) == _ADS131_FIFO_DEPTH)
    if isinstance(adc, Ina228):
        return watch("_publish", lambda: adc.ready.level == 0)
    return None
