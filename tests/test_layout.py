"""The rules of the package's layout, read from its source."""

import ast
import functools
from pathlib import Path
from typing import NamedTuple

import pytest

import jaxsp
import jaxsp.cvxpy

ROOT = Path(jaxsp.__file__).parent
LEVELS = ["_base", "linalg", "operators", "prox", "model", "problems", "methods", "verdicts"]
LEVELS += ["driver", "io", "plot", "cvxpy", "cli", "__main__"]
OPEN_ATTRIBUTES = {"_replace", "_fields", "_asdict"}  # NamedTuple's, which Node shares.


class File(NamedTuple):
    parts: tuple[str, ...]  # Such as ("methods", "gafba", "_gafba").
    nodes: list[ast.AST]

    @classmethod
    def of(cls, path, text):
        return cls(Path(path).with_suffix("").parts, list(ast.walk(ast.parse(text))))

    @property
    def folder(self):
        return self.parts[0]

    def at(self, node, fault):
        return f"{'/'.join(self.parts)}.py:{node.lineno}: {fault}"


@functools.cache
def package():
    paths = sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"})
    return [File.of(path.relative_to(ROOT), path.read_text("utf-8")) for path in paths]


def imports(file):
    """Each import of the package, wherever it stands, as a path below `jaxsp`."""
    for node in file.nodes:
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ["jaxsp", *file.parts][: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            names = [[*base, alias.name] for alias in node.names]
        yield from ((node, name[1:]) for name in names if name[0] == "jaxsp")


def is_module(path):
    return ROOT.joinpath(*path).is_dir() or ROOT.joinpath(*path).with_suffix(".py").is_file()


def imports_upward(files):
    for file in files:
        for node, path in imports(file):
            # `jaxsp` itself, and the names that it exports, stand above all but the front ends.
            other = path[0] if path and path[0] in LEVELS else "plot"
            if LEVELS.index(other) > LEVELS.index(file.folder):
                yield file.at(node, f"imports {other}")


def imports_past_an_interface(files):
    for file in files:
        for node, path in imports(file):
            if len(path) < 2 or path[0] in (file.folder, "_base"):
                continue
            inside = path[2:] if path[1] == "interface" else path[1:]
            is_hidden = any(name.startswith("_") for name in inside) or len(inside) > 1
            if is_hidden or (path[1] != "interface" and path[1].islower() and is_module(path)):
                yield file.at(node, f"imports {'.'.join(path)}")


def attributes_defined(file):
    for node in file.nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                targets = getattr(member, "targets", [getattr(member, "target", member)])
                yield from (getattr(t, "id", getattr(t, "name", None)) for t in targets)


def attributes_read(file):
    for node in file.nodes:
        match node:
            case ast.Attribute(attr=name, ctx=ast.Load()):
                yield node, name
            case ast.Call(ast.Name("getattr" | "hasattr"), [_, ast.Constant(str(name)), *_]):
                yield node, name


def foreign_private_attributes(files):
    own = {(file.folder, name) for file in files for name in attributes_defined(file)}
    for file in files:
        for node, name in attributes_read(file):
            is_private = name.startswith("_") and not name.endswith("__")
            if is_private and name not in OPEN_ATTRIBUTES and (file.folder, name) not in own:
                yield file.at(node, f"reads {name}")


def names_in(node):
    return {getattr(each, "id", getattr(each, "attr", None)) for each in ast.walk(node)} - {None}


def class_tests_in_the_driver(files):
    modelled = {
        node.name
        for file in [*package(), *files]
        for node in file.nodes
        if file.folder in ("model", "prox", "problems") and isinstance(node, ast.ClassDef)
    }
    for file in (file for file in files if file.folder == "driver"):
        aliases = {n.asname for n in file.nodes if isinstance(n, ast.alias) and n.name in modelled}
        for node in file.nodes:
            match node:
                case ast.Call(ast.Name("isinstance" | "issubclass"), [_, tested]):
                    pass
                case ast.MatchClass(cls=tested) | ast.MatchValue(value=tested):
                    pass
                case ast.Compare() if names_in(node) & {"type", "__class__"}:
                    tested = node
                case _:
                    continue
            if found := names_in(tested) & (modelled | aliases):
                yield file.at(node, f"tests for {', '.join(sorted(found))}")


def imports_between_families(files):
    for file in files:
        if file.folder != "methods" or len(file.parts) < 3 or file.parts[1] == "default":
            continue
        for node, path in imports(file):
            allowed = file.parts[1], "common", "_method"
            if path[:1] == ["methods"] and (len(path) < 2 or path[1] not in allowed):
                yield file.at(node, f"imports {'.'.join(path)}")


def carries_by_number(files):
    for file in files:
        for node in file.nodes:
            match node:
                case ast.Subscript(ast.Name(name) | ast.Attribute(attr=name), index):
                    is_number = isinstance(index, ast.Constant | ast.UnaryOp | ast.Slice)
                    if name.endswith("carry") and is_number:
                        yield file.at(node, "indexes a carry")


BREACHES = [
    (imports_upward, "model/_a.py", "def f():\n    from jaxsp.driver import solve"),
    (imports_upward, "methods/gafba/_a.py", "from ...verdicts import interface"),
    (imports_upward, "problems/_a.py", "import jaxsp.methods"),
    (imports_upward, "driver/_a.py", "from jaxsp import solve"),
    (imports_past_an_interface, "cli/_a.py", "from jaxsp.io._read import read"),
    (imports_past_an_interface, "cli/_a.py", "from jaxsp.io import _images"),
    (imports_past_an_interface, "driver/_a.py", "from jaxsp.methods import gafba"),
    (foreign_private_attributes, "driver/_a.py", "problem._bound(x, y)"),
    (foreign_private_attributes, "driver/_a.py", "getattr(problem, '_cost', None)"),
    (class_tests_in_the_driver, "driver/_a.py", "isinstance(p.coupling, int | Bilinear)"),
    (class_tests_in_the_driver, "driver/_a.py", "match term:\n    case prox.Simplex(): pass"),
    (class_tests_in_the_driver, "driver/_a.py", "type(problem) is Problem"),
    (class_tests_in_the_driver, "driver/_a.py", "from a import Box as B\nisinstance(h, B)"),
    (imports_between_families, "methods/alpd/_a.py", "from ..gafba._gafba import GAFBA"),
    (imports_between_families, "methods/common/_a.py", "from jaxsp.methods import GAFBA"),
    (carries_by_number, "methods/alpd/_a.py", "lambda carry: carry[-1]"),
]
RULES = list(dict.fromkeys(rule for rule, _, _ in BREACHES))


@pytest.mark.parametrize("rule", RULES)
def test_the_package_keeps_the_rule(rule):
    faults = list(rule(package()))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(("rule", "path", "text"), BREACHES)
def test_the_rule_can_fail(rule, path, text):
    assert len(list(rule([File.of(path, text)]))) == 1


def test_every_public_name_has_a_docstring():
    for package in (
        jaxsp,
        jaxsp.cvxpy,
        jaxsp.io,
        jaxsp.methods,
        jaxsp.operators,
        jaxsp.problems,
        jaxsp.prox,
        jaxsp.plot,
    ):
        assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []
