"""Reads python-can's and SavvyCAN's CSV logs, also after a spreadsheet has saved them."""

import base64
import csv
import itertools
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation

import can

from pcbs_tools.errors import UserError

_LINES_ABOVE_HEADER = 20
_PYTHON_CAN = {"timestamp", "arbitration_id", "extended", "remote", "error", "dlc", "data"}
_SAVVYCAN = {"time stamp", "id", "extended", "len", "d1"}
_MOST_BYTES = 64

_Row = dict[str, str]


def csv_messages(lines: Iterator[str]) -> Iterator[can.Message]:
    """Raises ValueError at a line that it cannot read."""
    delimiter, header = _find_header(lines)
    savvycan = set(header) >= _SAVVYCAN
    if savvycan and header[-1].removeprefix("d").isdigit():  # a CAN FD row runs on past the header
        header += [f"d{n}" for n in range(1, _MOST_BYTES + 1) if f"d{n}" not in header]
    for line in lines:
        cells = _cells(line, delimiter)
        if not any(cells):
            continue
        row = dict(zip(header, cells, strict=False))
        try:
            yield _savvycan_message(row) if savvycan else _python_can_message(row)
        except KeyError:
            raise ValueError("too few columns") from None


def _find_header(lines: Iterator[str]) -> tuple[str, list[str]]:
    for line in itertools.islice(lines, _LINES_ABOVE_HEADER):
        delimiter = max(",;\t", key=line.count)
        header = [name.lower() for name in _cells(line.rstrip().rstrip(delimiter), delimiter)]
        if set(header) >= _PYTHON_CAN or set(header) >= _SAVVYCAN:
            return delimiter, header
    raise UserError(
        "This CSV has neither python-can's header (timestamp,arbitration_id,...) "
        "nor SavvyCAN's (Time Stamp,ID,Extended,...)."
    )


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]


def _python_can_message(row: _Row) -> can.Message:
    return can.Message(
        timestamp=float(row["timestamp"].replace(",", ".")),
        arbitration_id=int(row["arbitration_id"], 16),
        is_extended_id=_boolean(row, "extended"),
        is_remote_frame=_boolean(row, "remote"),
        is_error_frame=_boolean(row, "error"),
        data=base64.b64decode(row["data"], validate=True),
    )


def _savvycan_message(row: _Row) -> can.Message:
    length = _whole(row, "len")
    data = [row.get(f"d{n + 1}", "") for n in range(min(length, _MOST_BYTES))]
    if len(data) != length or not all(data):
        raise ValueError(f"expected {length} data bytes")
    return can.Message(
        timestamp=_whole(row, "time stamp") / 1e6,
        arbitration_id=int(row["id"], 16),
        is_extended_id=_boolean(row, "extended"),
        channel=row.get("bus"),
        data=[int(cell, 16) for cell in data],
    )


def _boolean(row: _Row, column: str) -> bool:
    word = row[column].lower()
    return word == "true" if word in ("true", "false") else bool(_whole(row, column))


def _whole(row: _Row, column: str) -> int:
    """8.0 will do, but not 1.7E+15, whose last digits a spreadsheet has thrown away."""
    try:
        number = Decimal(row[column])
        if number.is_finite() and number % 1 == 0 and int(number.as_tuple().exponent) <= 0:
            return int(number)
    except InvalidOperation:
        pass
    raise ValueError(f"the {column} column must hold a whole number, with all its digits")
