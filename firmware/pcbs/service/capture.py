"""What the raw inputs do over a stretch of time, before any calibration."""

from pcbs import faults
from pcbs.kernels import sampling as k
from pcbs.kernels.wire import TICKS_MASK
from pcbs.measure.label import UNITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from pcbs.node import Node


class _Input:
    def __init__(self, role: str, channel: int, rail: int) -> None:
        self.role = role
        self.channel = channel
        self.rail = rail
        self.upper_sum = self.lower_sum = 0  # in halves, which stay small integers
        self.lowest, self.highest = rail, -rail

    def add(self, count: int) -> None:
        self.upper_sum += count >> 12
        self.lower_sum += count & 0xFFF
        if count < self.lowest:
            self.lowest = count
        if count > self.highest:
            self.highest = count


class Capture:
    def __init__(self, node: "Node", duration_ms: int, now: int) -> None:
        self._node = node
        self._duration_us = duration_ms * 1000
        self._started_at = now
        board, state = node.settings.board, node.meter.state
        self._inputs = []
        for index, role in enumerate(["fine", "coarse"] + board.voltages):
            if board.has(role):
                at = k.INPUTS + index * k.INPUT_SIZE
                self._inputs.append(_Input(role, state[at + k.IN_CHANNEL], state[at + k.IN_RAIL]))
        self._last_sample = state[k.SAMPLES]
        self._samples = self._faults = 0
        self.is_running = True

    def poll(self, now: int) -> None:
        state = self._node.meter.state
        self._faults |= state[k.SAMPLE_FAULTS] | state[k.SLOW_FAULTS]
        if state[k.SAMPLES] != self._last_sample:
            self._last_sample = state[k.SAMPLES]
            self._samples += 1
            for each in self._inputs:
                each.add(self._node.counts[each.channel])
        self.is_running = (now - self._started_at) & TICKS_MASK < self._duration_us

    def result(self) -> "dict[str, Any]":
        node = self._node
        a, b, c = node.shunt.coefficients
        shunt_mc = node.thermometer.shunt_mc
        drift = (a * shunt_mc // 1000 + b) * shunt_mc // 1000 + c
        means_nv, spreads_nv, clipped = {}, {}, []
        for each in self._inputs if self._samples else ():
            total = (each.upper_sum << 12) + each.lower_sum
            means_nv[each.role] = node.meter.input_nv(each.channel, total, self._samples)
            spreads_nv[each.role] = node.meter.input_nv(each.channel, each.highest - each.lowest, 1)
            if max(each.highest, -each.lowest) >= each.rail:
                clipped.append(each.role)
        return {
            "samples": self._samples,
            "faults": faults.names(self._faults),
            "mean_nv": means_nv,
            "spread_nv": spreads_nv,
            "clipped": clipped,
            "resistance_pohm": node.shunt.r0_pohm * (UNITY + drift) // UNITY,
            "shunt_mc": shunt_mc,
            "board_mc": node.thermometer.board_mc,
        }
