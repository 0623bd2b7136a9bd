"""The settings in force, and the stored ones that the next start will use."""

from pcbs import faults
from pcbs.protocols import find_protocol
from pcbs.settings import rules, table
from pcbs.settings.store import Record, merged

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from pcbs.board import Board
    from pcbs.hal.files import FileStorage


class Values:
    """Looks a setting up: as given, else the protocol's default, else the table's."""

    def __init__(self, board: "Board", given: "dict[str, Any]") -> None:
        self.board = board
        self.given = given
        self.protocol = find_protocol(given.get("protocol", "cb-a"))

    def __getitem__(self, name: str) -> "Any":
        if name in self.given:
            return self.given[name]
        if name in self.protocol.DEFAULTS:
            return self.protocol.DEFAULTS[name]
        if name in table.ALIASES:
            return self[table.ALIASES[name]]
        row = table.find(name)
        if row is None:
            raise KeyError(name)
        if row[4] is None and row[0][0] == "*" and row[2] != "id":
            return self[row[0][2:]]  # a channel follows the plain setting unless it has its own
        return row[4]

    def changed(self, changes: "dict[str, Any]") -> "Values":
        """A copy with changes (None restores a default). Raises ValueError if it is unusable."""
        records = 0
        for name, value in changes.items():
            table.check(name, value)
            records |= _record_of(name)
        values = Values(self.board, merged(self.given, changes))
        if records & table.UNIT:
            rules.check_unit(values)
        rules.check_bus(values)
        return values


class Settings(Values):
    """Whatever is in storage, this ends up usable; `faults` says what had to be dropped."""

    def __init__(self, board: "Board", storage: "FileStorage") -> None:
        self._records = {
            table.UNIT: Record(storage, "unit"),
            table.BUS: Record(storage, "settings"),
        }
        self._unsaved: dict[str, Any] = {}
        self.faults = 0
        given = {}
        for kind, fault in (
            (table.BUS, faults.SETTINGS_DAMAGED),
            (table.UNIT, faults.UNCALIBRATED),
        ):
            if self._records[kind].is_damaged:
                self.faults |= fault
            for name, value in self._records[kind].values.items():
                if _record_of(name) & kind and value is not None:
                    try:
                        table.check(name, value)
                        given[name] = value
                    except ValueError:
                        self.faults |= fault
        super().__init__(board, given)
        self._fall_back(rules.check_unit, (table.UNIT,), faults.UNCALIBRATED)
        self._fall_back(
            rules.check_bus, (table.BUS, table.BOTH, table.UNIT), faults.SETTINGS_DAMAGED
        )
        self.stored = Values(board, self.given)

    def _fall_back(
        self, rule: "Callable[[Values], None]", kinds: "tuple[int, ...]", fault: int
    ) -> None:
        for kind in kinds:
            try:
                rule(self)
                return
            except ValueError:
                self.faults |= fault
                self.given = {
                    name: value
                    for name, value in self.given.items()
                    if _record_of(name) != kind or name == "locked"
                }
                self.protocol = Values(self.board, self.given).protocol

    def change(self, changes: "dict[str, Any]") -> bool:
        """Change the settings in force until the next start. False if they were so already."""
        is_new = any(self[name] != value for name, value in changes.items())
        if is_new:
            self.given = self.changed(changes).given
        self._unsaved.update(changes)
        return is_new

    def save(self) -> None:
        """Store what change() has changed."""
        self.store(self._unsaved, table.BUS)

    def store(self, changes: "dict[str, Any]", mend: int = 0) -> None:
        """Store changes for the next start. Raises ValueError, or OSError from the storage.

        The records that they touch, and those in `mend`, lose whatever was unusable in them.
        """
        stored = self.stored.changed(changes)
        for name in changes:
            kind = _record_of(name)
            # A new protocol must not make a damaged calibration look like none at all.
            mend |= (
                table.BUS if kind == table.BOTH and self._records[table.UNIT].is_damaged else kind
            )
        for kind in (table.UNIT, table.BUS):
            record = self._records[kind]
            if kind & mend:
                known = [n for n in merged(record.values, stored.given) if _record_of(n) & kind]
                record.update({name: stored.given.get(name) for name in known})
        self.stored = stored
        self._unsaved = {n: value for n, value in self._unsaved.items() if n not in changes}
        if mend & table.BUS and self.given == stored.given:
            self.faults &= ~faults.SETTINGS_DAMAGED

    def bus_defaults(self) -> "dict[str, Any]":
        """The changes that would restore every communication setting."""
        names = merged(self.given, self.stored.given)
        return {name: None for name in names if _record_of(name) == table.BUS}


def _record_of(name: str) -> int:
    row = table.find(name)
    return row[1] if row else 0
