"""A board's stored records, reached over USB while its firmware stands still."""

import contextlib
from array import array
from collections.abc import Mapping
from typing import Any

from pcbs import faults
from pcbs.measure.history import ITEMS, History
from pcbs.measure.shunt import Shunt
from pcbs.measure.totals import NAMES, Totals
from pcbs.restarts import Restarts
from pcbs.settings.store import Record
from pcbs.settings.values import Settings
from pcbs_tools.device.usb import Records
from pcbs_tools.errors import UserError


class UsbSensor:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._board = records.board
        self._settings = Settings(self._board, records.storage)

    def settings(self) -> dict[str, Any]:
        return dict(self._settings.stored.given)

    def report(self) -> dict[str, Any]:
        """The part of `CanSensor.report` that needs no running firmware."""
        board, restarts = self._board, Restarts(self._records.storage)
        shunt = Shunt(self._settings)
        return {
            "identity": {
                "runtime": board.runtime,
                "adc": board.adc["chip"],
                "can": board.can["chip"],
                "channels": board.channels,
                "protocol": self._settings["protocol"],
                "bitrate": self._settings["bitrate"],
                "shunt": shunt.part,
                "serial": shunt.serial,
                "continuous_a": shunt.continuous_a,
            },
            "status": {
                "faults": faults.names(self._settings.faults),
                "watchdog_restarts": restarts.count,
            },
            "last_crash": restarts.crash,
        }

    def store(self, changes: Mapping[str, Any]) -> None:
        try:
            self._settings.store(dict(changes))
        except ValueError as error:
            raise UserError(str(error)) from error
        self._records.write_back()

    def clear_totals(self) -> None:
        """As the firmware does it: the lifetime figures stay, unless they are damaged."""
        record, state = Record(self._records.storage, "totals"), array("i")
        totals, history = Totals(state), History(state, 0, 0)
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            totals.restore(record.values)
            history.restore(record.values)
        for index in range(len(NAMES)):
            totals.clear(index)
        for item in range(ITEMS):
            history.clear(item)
        record.update(totals.to_record() | history.to_record())
        self._records.write_back()

    def clear_crash(self) -> None:
        Restarts(self._records.storage).clear()
        self._records.write_back()
