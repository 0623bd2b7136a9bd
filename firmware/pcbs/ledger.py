"""Keeps the totals and the history up to date, and across restarts."""

from pcbs import faults
from pcbs.compat import const
from pcbs.kernels.wire import TICKS_MASK
from pcbs.measure.history import ITEMS, History
from pcbs.measure.totals import NAMES, Totals
from pcbs.settings.store import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.hal.files import FileStorage
    from pcbs.node import Node

_MINUTE_US = const(60_000_000)


class Ledger:
    STEPS = 8

    def __init__(self, node: "Node", storage: "FileStorage") -> None:
        self._node = node
        self._record = Record(storage, "totals")
        state, settings = node.meter.state, node.settings
        self.totals = Totals(state)
        self.history = History(state, node.shunt.continuous_a, len(settings.board.voltages))
        # Only robust storage can take a write every few minutes for years.
        self._save_min = settings["totals_save_min"] if storage.is_robust else 0
        self._unsaved_min = self._unsaved_us = 0
        self._updated_at = -1
        try:
            self.totals.restore(self._record.values)
            self.history.restore(self._record.values)
        except (ValueError, TypeError, OverflowError):
            self._record.is_damaged = True
        node.set_fault(faults.TOTALS_DAMAGED, self._record.is_damaged)

    def update(self, step: int, found: int, now: int) -> None:
        """One of STEPS short steps, so that no frame has to wait for all of them."""
        if step == 0:
            self.totals.collect()
        elif step <= 4:
            self.totals.add_part(step - 1)
        elif step == 5:
            self.history.note_current()
        elif step == 6:
            self.history.note_others(found, self._node.thermometer.shunt_dc)
        else:
            self._pass_time(now)

    def close(self, found: int) -> None:
        """Take in what is left, and save. The last step is left out: no more time passes."""
        for step in range(self.STEPS - 1):
            self.update(step, found, 0)
        self.try_to_save()

    def _pass_time(self, now: int) -> None:
        elapsed_us = (now - self._updated_at) & TICKS_MASK if self._updated_at >= 0 else 0
        self._updated_at = now
        self.history.count_time(elapsed_us)
        self._unsaved_us += elapsed_us
        if self._unsaved_us >= _MINUTE_US:
            self._unsaved_us -= _MINUTE_US
            self._unsaved_min += 1
            if self._save_min and self._unsaved_min >= self._save_min:
                self.try_to_save()

    def clear(self) -> None:
        """Everything but the lifetime figures."""
        self.totals.collect()
        for index in range(len(NAMES)):
            self.totals.clear(index)
        for item in range(ITEMS):
            self.history.clear(item)
        self._node.set_fault(faults.TOTALS_DAMAGED, False)

    def save(self) -> None:
        self._unsaved_min = self._unsaved_us = 0
        record = self.totals.to_record()
        record.update(self.history.to_record())
        self._record.update(record)

    def try_to_save(self) -> None:
        try:
            self._node.write(self.save)
        except OSError:
            pass  # flagged, and tried again next time
