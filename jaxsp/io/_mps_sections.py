"""What a line means in each section of an MPS file."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from jaxsp.io._model import Model, from_triangle
from jaxsp.io._source import listed
from jaxsp.io._text import parse_fortran

_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_GIVEN = math.nan  # Stands for the value on the line.
_BOUNDS = {
    "LO": (_GIVEN, None),
    "LI": (_GIVEN, None),
    "UP": (None, _GIVEN),
    "UI": (None, _GIVEN),
    "SC": (None, _GIVEN),
    "SI": (None, _GIVEN),
    "FX": (_GIVEN, _GIVEN),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


class _Sets:
    """The sets of one section. All hold, and the first to give a value keeps it."""

    def __init__(self, section: str) -> None:
        self._section = section
        self._given: dict[str, set[tuple[str, int]]] = defaultdict(set)  # By set.
        self._held: set[tuple[str, int]] = set()
        self._contested: dict[str, None] = {}

    def admits(self, name: str, target: str, sides: Collection[int] = (0,)) -> bool:
        """Whether the entry of the set `name` for these sides of a row or column holds."""
        places = {(target, side) for side in sides}
        if places & self._given[name]:
            what = "bound" if self._section == "BOUNDS" else f"entry in {self._section}"
            raise ValueError(f"this is a duplicate {what}")
        self._given[name] |= places
        if places & self._held:
            self._contested[target] = None
            return False
        self._held |= places
        return True

    def notes(self) -> Iterator[str]:
        if self._contested or len(self._given.keys() - {""}) > 1:
            note = f"the sets {listed(sorted(self._given))} in {self._section} were read as one"
            clash = f". Several name {listed(list(self._contested))}, and the first entry was taken"
            yield note + clash * bool(self._contested)


class Sections:
    """Gathers a model from the fields of its lines."""

    def __init__(self, squared: Collection[str]) -> None:
        """The `squared` columns, which have a square in the objective, need no line in COLUMNS."""
        self._squared = squared
        self.maximises: bool | None = None
        self.notes: list[str] = []
        self.objective: str | None = None
        self._kinds: dict[str, str] = {}
        self._columns: dict[str, int] = {}
        self._late: list[str] = []
        self._entries: dict[str, dict[int, float]] = defaultdict(dict)  # By row.
        self._sides: dict[str, float] = {}
        self._ranges: dict[str, float] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._triangle: dict[tuple[int, int], float] = {}
        self._square: dict[tuple[int, int], float] = {}
        self._sets = {section: _Sets(section) for section in ("RHS", "RANGES", "BOUNDS")}
        self._is_marked = False
        self._integer: set[int] = set()
        self._semicontinuous: set[int] = set()

    def sense(self, fields: list[str]) -> None:
        if not re.fullmatch(r"(MAX|MIN)(IMI[SZ]E|IMUM)?", word := " ".join(fields).upper()):
            raise ValueError(f"expected MAX or MIN, not {word[:40]!r}")
        self.maximises = word.startswith("MAX")

    def objective_name(self, fields: list[str]) -> None:
        if self.objective is not None:
            raise ValueError("the objective was named before")
        self.objective = " ".join(fields)

    def require_objective(self, fields: list[str]) -> None:
        if fields and fields[0] != self._objective_row():
            raise ValueError(f"the row {fields[0]!r} is quadratic, but only the objective may be")

    def row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("expected N, L, G or E, and a row's name")
        _set_once(self._kinds, fields[1], fields[0].upper(), "row")

    def column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise ValueError(f"the marker {fields[-1][:40]} is not supported")
            self._is_marked = fields[-1] == "'INTORG'"
            return
        index = self._columns.setdefault(fields[0], len(self._columns))
        if self._is_marked:
            self._integer.add(index)
        for row, value in self._pairs(fields[1:]):
            _set_once(self._entries[row], index, parse_fortran(value), "entry")

    def right_side(self, fields: list[str]) -> None:
        self._by_row(fields, self._sides, "RHS")

    def range(self, fields: list[str]) -> None:
        self._by_row(fields, self._ranges, "RANGES")

    def bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in _BOUNDS or not 1 <= len(rest) <= 3:
            raise ValueError(f"expected one of {', '.join(_BOUNDS)}, a set, a column and a value")
        # The set's name may be left out, and a kind that needs no value may still have one.
        has_value = _GIVEN in _BOUNDS[kind] or len(rest) == 3
        has_value |= len(rest) == 2 and rest[0] in self._columns and rest[1] not in self._columns
        value = _limit(rest.pop()) if has_value else math.nan
        index = self._index(column := rest.pop() if rest else "")
        limits = {side: limit for side, limit in enumerate(_BOUNDS[kind]) if limit is not None}
        if not self._sets["BOUNDS"].admits("".join(rest), column, limits):
            return
        for side, limit in limits.items():
            (self._lower, self._upper)[side][index] = value if limit is _GIVEN else limit
        if kind in ("LI", "UI", "BV"):
            self._integer.add(index)
        if kind in ("SC", "SI"):
            self._semicontinuous.add(index)

    def triangle_entry(self, fields: list[str]) -> None:
        for i, j, value in self._products(fields):
            _set_once(self._triangle, (max(i, j), min(i, j)), value, "entry of the triangle")

    def square_entry(self, fields: list[str]) -> None:
        for i, j, value in self._products(fields):
            _set_once(self._square, (i, j), value, "entry")

    def model(self) -> Model:
        """What the lines amount to. It adds to the notes."""
        objective, size = self._objective_row(), len(self._columns)
        rows = [name for name, kind in self._kinds.items() if kind != "N" and name != objective]
        if self.objective is None and len(rows) + 1 < len(self._kinds):
            self.notes.append(
                f"the objective is the first N row, {objective!r}, and the others were left out. "
                "A section OBJNAME names another"
            )
        if self._late:
            self.notes.append(f"variables were made of {listed(self._late)}, which COLUMNS lacks")
        self.notes += (note for sets in self._sets.values() for note in sets.notes())
        entries = {
            (i, j): value for i, row in enumerate(rows) for j, value in self._entries[row].items()
        }
        lower, upper = np.reshape([self._limits(row) for row in rows], (-1, 2)).T
        return Model(
            bool(self.maximises),
            list(self._columns),
            rows,
            _vector(self._entries[objective], size, 0),
            self._hessian(),
            0.0 - self._sides.get(objective, 0.0),
            _matrix(entries, (len(rows), size)),
            lower,
            upper,
            *self._column_limits(),
            self._integer,
            self._semicontinuous,
        )

    def _objective_row(self) -> str:
        if self.objective is None:
            return next((name for name, kind in self._kinds.items() if kind == "N"), "")
        if self._kinds.get(self.objective) != "N":
            raise ValueError(f"OBJNAME gives {self.objective!r}, which is not an N row")
        return self.objective

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, str]]:
        for row, value in _paired(fields):
            if row not in self._kinds:
                raise ValueError(f"the row {row[:40]!r} is not defined")
            yield row, value

    def _by_row(self, fields: list[str], values: dict[str, float], section: str) -> None:
        has_name = len(fields) % 2
        for row, text in self._pairs(fields[has_name:]):
            value = _limit(text)
            if self._sets[section].admits("".join(fields[:has_name]), row):
                values[row] = value

    def _products(self, fields: list[str]) -> Iterator[tuple[int, int, float]]:
        for other, value in _paired(fields[1:]):
            yield self._index(fields[0]), self._index(other), parse_fortran(value)

    def _index(self, column: str) -> int:
        if column not in self._columns:
            if column not in self._squared:
                raise ValueError(f"the column {column[:40]!r} is not defined")
            self._columns[column] = len(self._columns)
            self._late.append(column)
        return self._columns[column]

    def _limits(self, row: str) -> tuple[float, float]:
        kind, side = self._kinds[row], self._sides.get(row, 0.0)
        width = self._ranges.get(row, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            return -math.inf if math.isinf(width) else side - abs(width), side
        return side, math.inf if math.isinf(width) else side + abs(width)

    def _column_limits(self) -> tuple[np.ndarray, np.ndarray]:
        names = list(self._columns)
        lower, upper = _vector(self._lower, len(names), 0), _vector(self._upper, len(names), np.inf)
        if negative := [
            i for i, bound in self._upper.items() if bound < 0 and i not in self._lower
        ]:
            lower[negative] = -np.inf
            self.notes.append(
                f"the lower bound of {listed([names[i] for i in negative])} was taken as minus "
                "infinity, since the upper one is negative. A bound LO changes that"
            )
        if binary := sorted(self._integer - self._lower.keys() - self._upper.keys()):
            upper[binary] = 1
            self.notes.append(
                f"the upper bound of {listed([names[i] for i in binary])} was taken as 1, as for "
                "any integer column with no bounds. A bound PL changes that"
            )
        return lower, upper

    def _hessian(self) -> Any:
        names = list(self._columns)
        for (i, j), value in self._square.items():
            if not math.isclose(value, self._square.get((j, i), 0), rel_tol=1e-9):
                raise ValueError(
                    f"QMATRIX must be whole and symmetric, but is not at {names[i]!r} and "
                    f"{names[j]!r}. One triangle belongs in QUADOBJ"
                )
        if self._square and self._triangle:
            raise ValueError("the quadratic objective is given both whole and as a triangle")
        shape = len(names), len(names)
        return _matrix(self._square, shape) + from_triangle(_matrix(self._triangle, shape))


def _paired(fields: list[str]) -> Iterator[tuple[str, str]]:
    if len(fields) % 2 or not fields:
        raise ValueError("expected a name, and then pairs of a name and a value")
    return zip(fields[::2], fields[1::2], strict=True)


def _set_once(values: dict[Any, Any], key: Any, value: Any, what: str) -> None:
    if key in values:
        raise ValueError(f"this is a duplicate {what}")
    values[key] = value


def _limit(text: str) -> float:
    return float(text) if _INFINITY.fullmatch(text) else parse_fortran(text)


def _vector(values: dict[int, float], size: int, default: float) -> np.ndarray:
    vector = np.full(size, default, np.float64)
    vector[list(values)] = list(values.values())
    return vector


def _matrix(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> Any:
    import scipy.sparse

    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    matrix = scipy.sparse.csc_array((list(entries.values()), (rows, columns)), shape, np.float64)
    matrix.eliminate_zeros()
    return matrix
