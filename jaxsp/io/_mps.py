"""MPS and QPS, free or fixed, with CPLEX's extensions.

The solvers' own readers pass over what they do not understand, and go on with another model. Here
each line is either used, or named in an error or a note.
"""

import re
from collections.abc import Callable
from pathlib import Path

from jaxsp.io._model import as_program
from jaxsp.io._mps_sections import Sections
from jaxsp.io._source import Options, Source
from jaxsp.io._text import DECIMAL, read_text

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SENSE = ("OBJSENSE", "OBJSENS", "OBJSEN")
_SETTINGS = (*_SENSE, "OBJNAME")
_READERS = {
    **dict.fromkeys(_SENSE, Sections.sense),
    "OBJNAME": Sections.objective_name,
    "ROWS": Sections.row,
    "LAZYCONS": Sections.row,
    "COLUMNS": Sections.column,
    "RHS": Sections.right_side,
    "RANGES": Sections.range,
    "BOUNDS": Sections.bound,
    "QUADOBJ": Sections.triangle_entry,
    "QSECTION": Sections.triangle_entry,
    "QMATRIX": Sections.square_entry,
}
_UNSUPPORTED = ("SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "USERCUTS", "GENCONS")
_HEADINGS = {*_READERS, *_UNSUPPORTED, "NAME", "ENDATA"}
_WITH_ARGUMENT = (*_SETTINGS, "QSECTION", "QCMATRIX")
_DOLLAR_WORD = re.compile(r"(?<!\S)\$\S*")
_VALUE = re.compile(rf"{DECIMAL}([dD][+-]?\d+)?|[+-]?(?i:inf(inity)?)|'MARKER'")
_FIRST_NAME_ENDS = 12  # In the fixed form.
_PULP_MAXIMISES = re.compile(r"^\*SENSE:Maximize", re.MULTILINE | re.IGNORECASE)
_QUADRATIC_HEADING = re.compile(rf"^({'|'.join(_QUADRATIC)})\b", re.MULTILINE | re.IGNORECASE)
_SQUARE = re.compile(r"^[ \t]*(\S+)[ \t]+\1[ \t]", re.MULTILINE)
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{15})(.{8})  (.{23})")


class _Fault(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


def read_mps(path: Path, options: Options) -> Source:
    """The program in a file, whose fields are parted by spaces or else by their columns."""
    text = read_text(path, options.encoding)
    if not re.search(r"^[ \t]*ENDATA", text, re.MULTILINE | re.IGNORECASE):
        raise ValueError("there is no ENDATA line, so the file is cut short or is not MPS")
    try:
        sections = _parse(text, str.split)
    except _Fault as as_free:
        try:
            sections = _parse(text, _fixed_fields)
        except _Fault as as_fixed:
            raise max(as_free, as_fixed, key=lambda fault: fault.line) from None
    if sections.maximises is None:
        sections.maximises = bool(_PULP_MAXIMISES.search(text))
    return as_program(sections.model(), options.relax).noting(*sections.notes)


def _fixed_fields(line: str) -> list[str]:
    """Names may hold spaces here."""
    match = _FIXED_FIELDS.match(line.ljust(72))
    if match is None or "'MARKER'" in line:
        return line.split()
    return [field.strip() for field in match.groups() if not field.isspace()]


def _parse(text: str, split: Callable[[str], list[str]]) -> Sections:
    quadratic = _QUADRATIC_HEADING.search(text)
    sections = Sections(set(_SQUARE.findall(text, quadratic.end()) if quadratic else ()))
    heading, has_ended, skipped = "NAME", False, []
    names: set[str] = set()  # Those that start with $.
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("*") or line.split(maxsplit=1)[:1] == ["*"]:
            continue
        if "$" in line:
            lacks_name = heading == "OBJNAME" and sections.objective is None
            line = line[: _comment_start(line, heading, names, lacks_name, split is _fixed_fields)]
            names.update(_DOLLAR_WORD.findall(line))
        if not (words := line.split()):
            continue
        try:
            if _is_heading(words, heading):
                heading = words[0].upper()
                has_ended |= heading == "ENDATA"
                if has_ended and heading not in _QUADRATIC:  # CPLEX once wrote those afterwards.
                    heading = "ENDATA"
                elif heading == "QSECTION":
                    sections.require_objective(words[1:])
                elif heading in _READERS and len(words) > 1:
                    _READERS[heading](sections, words[1:])
            elif heading in _UNSUPPORTED:
                raise ValueError(f"a section {heading} is not supported")
            elif heading not in _READERS:
                if not has_ended and words[-1].upper().startswith("MAX"):
                    raise ValueError(f"{words[-1]!r} is outside a section OBJSENSE")
                skipped.append(number)
            elif len(words) == 1 and heading not in _SETTINGS:
                raise ValueError(f"{words[0][:40]!r} is neither an entry nor a supported section")
            else:
                _READERS[heading](sections, split(line))
        except ValueError as error:
            raise _Fault(number, error) from None
    if skipped:
        sections.notes.append(f"lines in no section were skipped, from line {skipped[0]}")
    return sections


def _comment_start(
    line: str, heading: str, names: set[str], lacks_name: bool, is_fixed: bool
) -> int | None:
    """A word that starts with $ starts a comment, unless it is a name or the line needs one."""
    for match in _DOLLAR_WORD.finditer(line):
        before, after = line[: match.start()].split(), line[match.end() :].split()
        if match[0] == "$" and match.start() > 0:
            is_name = False
        elif match[0] in names:
            is_name = True
        elif not before:
            is_name = lacks_name or any(map(_VALUE.fullmatch, after))
        elif _is_heading(before, heading):
            is_name = len(before) == 1 and before[0].upper() == "OBJNAME"
        elif len(before) == 1:
            is_name = heading not in _SETTINGS
        else:
            # Among such names this is a misspelt one, whose entry must not vanish.
            is_pair = bool(names) and len(after) == 1 and bool(_VALUE.fullmatch(after[0]))
            is_name = is_pair or (is_fixed and match.start() < _FIRST_NAME_ENDS)
        if not is_name:
            return match.start()
    return None


def _is_heading(words: list[str], current: str) -> bool:
    """A column or a set may be named like a section, but then more follows on its line."""
    word = words[0].upper()
    return word in _HEADINGS and (
        len(words) == 1
        or (len(words) == 2 and word in _WITH_ARGUMENT)
        or (word == "CSECTION" and len(words) == 4)
        or (word == "NAME" and current in ("NAME", "ENDATA", *_SETTINGS))
    )
