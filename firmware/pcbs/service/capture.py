"""Means of the raw inputs over a stretch of time, before any calibration."""

from pcbs import faults
from pcbs.kernels.sampling import SAMPLE_FAULTS, SAMPLES, SLOW_FAULTS
from pcbs.kernels.wire import TICKS_MASK
from pcbs.measure.label import UNITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from pcbs.node import Node


class Capture:
    def __init__(self, node: "Node", duration_ms: int, now: int) -> None:
        self._node = node
        self._duration_us = duration_ms * 1000
        self._started_at = now
        board = node.settings.board
        self._roles = [r for r in ("fine", "coarse") if board.has(r)] + board.voltages
        self._channels = [board.channels.index(role) for role in self._roles]
        self._sums = [0] * 2 * len(self._roles)  # in halves, which stay small integers
        self._last_sample = node.meter.state[SAMPLES]
        self._samples = self._faults = 0
        self.is_running = True

    def poll(self, now: int) -> None:
        state = self._node.meter.state
        self._faults |= state[SAMPLE_FAULTS] | state[SLOW_FAULTS]
        if state[SAMPLES] != self._last_sample:
            self._last_sample = state[SAMPLES]
            self._add(self._node.counts, self._sums)
        self.is_running = (now - self._started_at) & TICKS_MASK < self._duration_us

    def _add(self, counts: "Any", sums: "list[int]") -> None:
        self._samples += 1
        at = 0
        for channel in self._channels:
            sums[at] += counts[channel] >> 12
            sums[at + 1] += counts[channel] & 0xFFF
            at += 2

    def result(self) -> "dict[str, Any]":
        node = self._node
        a, b, c = node.shunt.coefficients
        shunt_mc = node.thermometer.shunt_mc
        drift = (a * shunt_mc // 1000 + b) * shunt_mc // 1000 + c
        means_nv = {}
        for index, channel in enumerate(self._channels):
            total = (self._sums[2 * index] << 12) + self._sums[2 * index + 1]
            means_nv[self._roles[index]] = node.meter.input_nv(channel, total, self._samples or 1)
        return {
            "samples": self._samples,
            "faults": faults.names(self._faults),
            "mean_nv": means_nv,
            "resistance_pohm": node.shunt.r0_pohm * (UNITY + drift) // UNITY,
            "shunt_mc": shunt_mc,
            "board_mc": node.thermometer.board_mc,
        }
