"""The slow work, in steps short enough to fit between frames: temperatures, faults, recovery."""

from pcbs import faults
from pcbs.compat import const
from pcbs.drivers import MAIN_LANE, SIDE_LANE, DriverError
from pcbs.kernels.sampling import SAMPLE_FAULTS, SAMPLES, SEEN_FAULTS, SLOW_FAULTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from pcbs.drivers.contracts import Adc, Can, Platform
    from pcbs.node import Node

_ROUND_US = const(30_000)
_NTC_TRIES = const(4)

_CAN_FAULTS = faults.CAN_TRANSMIT | faults.CAN_RECEIVE
_NOT_URGENT = faults.HARMLESS_ANY | _CAN_FAULTS


class Upkeep:
    def __init__(self, platform: "Platform", adc: "Adc", can: "Can", node: "Node") -> None:
        self._platform = platform
        self._adc = adc
        self._can = can
        self._node = node
        self._state = node.meter.state
        led = node.settings.board.led
        self._led = None if led is None else platform.output(led, 1)
        self._bitrate = node.settings["bitrate"]  # a new one waits for the next start
        self._rounds = 0
        self._found = 0  # the faults seen during the last round
        self.is_sampling = False
        node.on_new_command_id = self._join_bus

    def steps(self) -> "Generator[int, int, None]":
        """Each step is sent the time, and yields the microseconds to leave before the next."""
        node, state = self._node, self._state
        meter, thermometer, network = node.meter, node.thermometer, node.thermometer.network
        ledger = node.ledger if node.settings.protocol.KEEPS_TOTALS else None
        samples = 0
        is_on_bus = False
        yield 0
        while True:
            # The ADC.
            if state[SAMPLES] == samples or state[SAMPLE_FAULTS] & faults.ADC_RESET:
                yield from self._start_adc()
            has_samples = state[SAMPLES] != samples and self.is_sampling
            samples = state[SAMPLES]

            # Temperatures, and the scales that follow them.
            thermometer.update_board(self._platform.board_temperature_mc())
            if meter.has_drift and not thermometer.board_faults & faults.NO_BOARD_TEMPERATURE:
                yield 0
                meter.follow_board(thermometer.board_mc)

            yield 0
            found = thermometer.held_faults
            if has_samples and not network.update_excitation():
                found |= faults.EXCITATION_WRONG
            elif has_samples:
                for probe in thermometer.probes:
                    for attempt in range(_NTC_TRIES):
                        yield self._adc.refresh_us if attempt else 0
                        resistance = network.log2_resistance(probe.channel)
                        yield 0
                        probe.update(thermometer.law.temperature_mc(resistance))
                        if probe.is_steady:
                            break
                yield 0
                found = thermometer.combine_probes()
                divisor = meter.divisor_at(thermometer.shunt_mc)
                yield 0
                meter.rescale(divisor)
            node.replace_faults(faults.THERMAL_ANY, found | thermometer.board_faults)

            # The bus. It is joined once there is something right to send.
            if is_on_bus:
                yield 0
                self._check_bus()
            else:
                self._join_bus()
                now = yield 2 * self._adc.period_us  # for samples at the right temperature
                self._open(now)
                is_on_bus = True

            # Bookkeeping.
            now = yield 0
            self._review_faults(now)
            if ledger:
                for step in range(ledger.STEPS):
                    now = yield 0
                    ledger.update(step, self._found, now)
            yield 0
            self._blink()
            if node.wants_restart:
                yield from self._restart()
            self._platform.feed_watchdog()
            yield _ROUND_US

    def _start_adc(self) -> "Generator[int, int, None]":
        node, state = self._node, self._state
        self.is_sampling = False
        state[SAMPLE_FAULTS] |= faults.ADC_DEAD
        node.set_fault(faults.NO_TEMPERATURE, True)
        try:
            for wait_us in self._adc.start():  # noqa: UP028 (a driver takes nothing sent to it)
                yield wait_us
        except DriverError as error:
            node.set_fault(faults.START_FAILED, True)
            self._note(error)
            return
        node.set_fault(faults.START_FAILED, False)
        self.is_sampling = True
        yield 2 * self._adc.period_us

    def _join_bus(self) -> None:
        node = self._node
        ids = [node.service_id("service_request_id")] + ([node.command_id] if node.commands else [])
        is_fd = "CAN FD" in node.settings.protocol.NEEDS
        try:
            self._can.start(self._bitrate, ids, node.settings["data_bitrate"] if is_fd else 0)
        except DriverError as error:
            self._note(error)

    def _note(self, error: DriverError) -> None:
        if str(error) != self._node.start_error:
            self._node.start_error = str(error)
            print("pcbs:", error)

    def _open(self, now: int) -> None:
        """Start sending. Having had no samples while starting was no fault."""
        node = self._node
        node.schedule.set_running(node.settings["start_enabled"], now)
        self._state[SEEN_FAULTS] = 0
        self._found = self._state[SAMPLE_FAULTS] | self._state[SLOW_FAULTS]
        if node.settings.protocol.KEEPS_TOTALS:
            node.ledger.history.forget_peaks()
        if node.commands:
            node.commands.greet()

    def _check_bus(self) -> None:
        found = self._can.check()
        if (found ^ self._state[SLOW_FAULTS]) & _CAN_FAULTS:
            self._node.replace_faults(_CAN_FAULTS, found & _CAN_FAULTS)
        if found & faults.START_FAILED:
            self._join_bus()
        elif found & faults.CAN_TRANSMIT:
            self._cancel()  # with a long period, nothing else would until the next frame

    def _cancel(self) -> None:
        self._can.cancel(MAIN_LANE)
        self._can.cancel(SIDE_LANE)
        self._node.note_lost_frame()

    def _review_faults(self, now: int) -> None:
        node = self._node
        state = self._state
        found = state[SEEN_FAULTS] | state[SAMPLE_FAULTS] | state[SLOW_FAULTS]
        state[SEEN_FAULTS] = 0
        before = self._found
        if found & ~before & ~_NOT_URGENT:
            node.schedule.announce(found & ~before & ~_NOT_URGENT, now)
        self._found = found
        if node.commands and (found or before):
            node.commands.observe(found, now)

    def _blink(self) -> None:
        """A blip about once a second while all is well; a fast flicker on any fault."""
        if self._led:
            self._rounds = rounds = (self._rounds + 1) & 31
            self._led(rounds >> 1 & 1 if self._found & ~faults.HARMLESS_ANY else rounds < 2)

    def _restart(self) -> "Generator[int, int, None]":
        node = self._node
        for _ in range(50):  # let the last reply go
            yield 1000
            if not node.outbox.waiting and self._can.ready(SIDE_LANE):
                break
        self.stop()
        self._platform.restart()

    def stop(self) -> None:
        """Keep the totals, and leave no frame for the controller to retry on its own."""
        node = self._node
        if node.settings.protocol.KEEPS_TOTALS:
            node.ledger.close(self._found)
        self._cancel()
