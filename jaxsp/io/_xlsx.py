"""A payoff table in a sheet of an Excel workbook, through openpyxl."""

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxsp._base.extras import require_extra
from jaxsp.io._containers import decoding
from jaxsp.io._limits import require_storable, require_unpackable
from jaxsp.io._source import Options, Source, listed
from jaxsp.io._table import as_labelled_game
from jaxsp.io._table_numbers import is_number
from jaxsp.io._table_row import Row, clean, filled


def read_xlsx(path: Path, options: Options) -> Source:
    """The game in the sheet that is named, or else in the first that is shown and has a number."""
    openpyxl = require_extra("openpyxl", "xlsx", "reading a workbook")
    with decoding(".xlsx"), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_unpackable(size)
    with _opened(openpyxl, path, True) as book, _opened(openpyxl, path, False) as formulas:
        sheet, others = _choose(book.worksheets, options.sheet)
        try:
            with decoding(".xlsx"):
                rows = _rows(sheet, options.decimal or ".")
                uncomputed = _uncomputed(sheet, formulas[sheet.title])
            if uncomputed:
                raise ValueError(
                    f"the formula in {uncomputed} was saved without its value: open the workbook "
                    "in a spreadsheet program, and save it again"
                )
            width = max((len(row.head) for row in rows), default=0)
            require_storable((len(rows), width))
            rows = [row._replace(head=row.head + [""] * (width - len(row.head))) for row in rows]
            game = as_labelled_game(rows, options)
        except ValueError as error:
            raise ValueError(f"sheet {sheet.title!r}: {error}") from None
    if not others:
        return game
    return game.noting(
        f"the sheet {sheet.title!r} was read, and not {listed(others)}. --sheet (in Python, "
        "sheet=) names another"
    )


@contextlib.contextmanager
def _opened(openpyxl: Any, path: Path, has_values: bool) -> Iterator[Any]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles that it would not save.
        with decoding(".xlsx"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=has_values)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # A wrong record of them would cut the table short.
        yield book


def _choose(sheets: list[Any], wanted: str | int | None) -> tuple[Any, list[str]]:
    """A sheet, and the titles of those that could have been meant."""
    if wanted is not None:
        known = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        known |= {sheet.title.casefold(): sheet for sheet in sheets}
        if str(wanted).casefold() not in known:
            raise ValueError(
                f"there is no sheet {wanted!r}, only {listed([s.title for s in sheets])}"
            )
        return known[str(wanted).casefold()], []
    with decoding(".xlsx"):
        shown = sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible")
        first, *others = [sheet for sheet in shown if _has_number(sheet)] or shown[:1]
    return first, [sheet.title for sheet in others]


def _has_number(sheet: Any) -> bool:
    return any(is_number(_text(value, ".")) for row in sheet.values for value in row)


def _rows(sheet: Any, mark: str) -> list[Row]:
    rows = (
        # No commas part these cells, so none speak for a decimal point.
        Row(number, filled([_text(value, mark) for value in values]), delimiter="\t")
        for number, values in enumerate(sheet.values, 1)
    )
    return [row for row in rows if row.head]


def _text(value: Any, mark: str) -> str:
    """A cell as text that reads back as the same number. A date reads as none."""
    if isinstance(value, float):
        # A fourth decimal, so that the point is not taken to part thousands.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).replace(".", mark)
    return "" if value is None else clean(str(value)).replace("\N{MINUS SIGN}", "-")


def _uncomputed(sheet: Any, formulas: Any) -> str | None:
    """A formula with no value. It looks empty, so a whole row of them would vanish."""
    for cells, written in zip(sheet.rows, formulas.rows, strict=True):
        for cell, source in zip(cells, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                return str(source.coordinate)
    return None
