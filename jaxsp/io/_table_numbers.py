"""The numbers in a table's cells, as people and spreadsheets write them."""

import contextlib
import re
import unicodedata

import numpy as np

from jaxsp.io._table_row import Row
from jaxsp.io._text import parse_number

_MIXED = re.compile(r"([+-]?)(\d+) (\d+/\d+)")
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|n/?a|null|#[\w/]+[!?]?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'\u2019\xa0\u202f])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}
_THOUSANDS = re.compile(r"[+\u2013-]?[1-9]\d{0,2}\.\d{3}")
_EXPONENT = re.compile(r"(?<=[\d.,])[eE](?=[+-]?\d)")


def is_word(cell: str) -> bool:
    """Whether a cell is plainly a label, and not a number that is mistyped or missing."""
    return any(map(str.isalpha, _EXPONENT.sub("", cell))) and not _MISSING.fullmatch(cell)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(_reading(cell, mark) is not None for mark in ".,")


def _reading(cell: str, mark: str) -> float | None:
    if not cell.isascii():
        cell = re.sub(r"(?<=\d)(?=[\xbc-\xbe\u2150-\u215e])", " ", cell).replace("\u2013", "-")
        cell = "".join(
            unicodedata.normalize("NFKC", c) if c.isnumeric() and not c.isdigit() else c
            for c in cell
        )
        cell = cell.replace("\N{FRACTION SLASH}", "/")
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if mark == "," and "." in cell:
        return None
    try:
        if mixed := _MIXED.fullmatch(cell):
            return parse_number(mixed[1] + mixed[2]) + parse_number(mixed[1] + mixed[3])
        return parse_number(cell.replace(mark, "."))
    except ValueError:
        return None


def numbers(rows: list[Row], decimal: str | None) -> np.ndarray:
    """The cells' values. Without `decimal`, the mark is the one under which all are numbers."""
    if decimal != "," and (plain := _plain_numbers(rows)) is not None:
        return plain
    has_marks = any("," in cell or cell.count(".") > 1 for row in rows for cell in row.cells)
    readings = [
        np.array([np.array([_reading(cell, mark) for cell in row.cells], float) for row in rows])
        for mark in decimal or (".," if has_marks else ".")
    ]
    readings.sort(key=lambda values: np.isnan(values).sum())

    def first(where: np.ndarray) -> tuple[str, str]:
        index, offset = np.argwhere(where)[0]
        row = rows[index]
        return f"line {row.line}, column {row.column + offset}", row.cells[offset]

    if np.isnan(readings[0]).any():
        place, cell = first(np.isnan(readings[0]))
        if not cell:
            raise ValueError(f"{place}: the cell is empty")
        fault = "has the wrong decimal mark" if is_number(cell) else "is not a finite number"
        raise ValueError(f"{place}: {cell[:40]!r} {fault}")
    if not np.isnan(readings[-1]).any() and (readings[0] != readings[-1]).any():
        place, cell = first(readings[0] != readings[-1])
        raise ValueError(
            f"{place}: in {cell!r} the mark may be for decimals or for thousands. Give the "
            "decimal one with --decimal (in Python, decimal=)"
        )
    return readings[0]


def _plain_numbers(rows: list[Row]) -> np.ndarray | None:
    """The values, if all are decimals with a point."""
    with contextlib.suppress(ValueError):
        lines = (row.text or "nan" for row in rows)  # NumPy would skip an empty line.
        values = np.loadtxt(lines, delimiter=rows[0].delimiter, comments=None, ndmin=2)
        if values.shape == (len(rows), rows[0].width) and np.isfinite(values).all():
            return values
    return None


def perhaps_thousands(rows: list[Row]) -> str | None:
    """A cell such as 1.000, if every mark in the table is a point that could part thousands.

    Commas between cells speak for decimal points, unless zeros pad some cells and others are whole.
    """
    marked = (row for row in rows if "." in row.text)
    doubtful = []
    for cell in (cell for row in marked for cell in row.cells if "." in cell):
        if not _THOUSANDS.fullmatch(cell):
            return None
        doubtful.append(cell)
    if not doubtful or any("," in cell for row in rows for cell in row.cells):
        return None
    if rows[0].delimiter == ",":
        has_whole = len(doubtful) < sum(row.width for row in rows)
        return next((cell for cell in doubtful if has_whole and cell.endswith("0")), None)
    return doubtful[0]


def may_be_pairs(rows: list[Row]) -> bool:
    """Whether each cell is two whole numbers and a comma, as a textbook writes a bimatrix game."""
    return all(re.fullmatch(r"[+-]?\d+,\d+", cell) for row in rows for cell in row.cells)
