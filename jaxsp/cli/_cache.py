"""Keeping compiled programs from one command to the next, in JAX's persistent cache."""

import contextlib
import os
import re
import shutil
import stat
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

_MOST_BYTES = 256 * 2**20  # Several hundred shapes of problem.
_FAULT = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"
# By default JAX keeps only what took a second to compile, but a solve has many quicker programs.
_KEEP_ALL = {"jax_persistent_cache_min_compile_time_secs": 0.0}


@contextlib.contextmanager
def caching(is_wanted: bool) -> Iterator[None]:
    """Within this, compiled programs are kept if they can be. A cache is never worth a failure."""
    settings: dict[str, Any] = {k: v for k, v in _KEEP_ALL.items() if k.upper() not in os.environ}
    config = jax.config.values
    with contextlib.ExitStack() as stack:
        if not is_wanted:
            settings = {"jax_enable_compilation_cache": False}
        elif config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"] is None:
            folder = _private_folder()
            if folder is not None:
                settings["jax_compilation_cache_dir"] = str(folder)
                stack.enter_context(_healing(folder))
                stack.callback(_trim, folder)
        stack.callback(_configure, {name: config[name] for name in settings})
        _configure(settings)
        yield


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # JAX reads the settings only once.


def _location() -> Path | None:
    """The platform's place for this program's cache. A home that is missing is not made."""
    for name in ("XDG_CACHE_HOME", *["LOCALAPPDATA"] * (sys.platform == "win32")):
        if os.path.isabs(base := os.environ.get(name, "")):
            return Path(base, "jaxsp")
    home = os.path.expanduser("~")
    if not (os.path.isabs(home) and os.path.isdir(home)):
        return None
    below = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    return Path(home, below, "jaxsp")


def _private_folder() -> Path | None:
    """The cache's folder, unless another user could have put code in it for this one to run."""
    folder = _location()
    if folder is None:
        return None
    try:
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        folder = folder.resolve()
        if os.name != "posix":
            return folder
        found = folder.stat()
        if found.st_uid != os.geteuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return None
        for mode in (parent.stat().st_mode for parent in folder.parents):
            if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:  # Anyone could swap the folder.
                return None
        if found.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            folder.chmod(found.st_mode & stat.S_IRWXU)
    except OSError:
        return None
    return folder


@contextlib.contextmanager
def _healing(folder: Path) -> Iterator[None]:
    """JAX warns of an entry that it cannot read, and compiles, but never writes over the entry."""
    show = warnings.showwarning

    def heal(message: Warning | str, *details: Any, **more: Any) -> None:
        fault = re.match(_FAULT, str(message))
        if fault is None:
            show(message, *details, **more)
        elif fault[1] == "reading":  # It names the program, and not which of its entries.
            for entry in _entries(folder):
                if entry.name.startswith(f"{fault[2]}-"):
                    _remove(entry)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _FAULT)
        warnings.showwarning = heal
        yield


def _trim(folder: Path) -> None:
    """Removes the entries used longest ago. JAX's own bound needs a package that may be absent."""
    found = []
    for entry in _entries(folder):
        with contextlib.suppress(OSError):  # Another command may be trimming too.
            facts = entry.stat()
            found.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry))
    total = 0
    for _, size, entry in sorted(found, reverse=True):
        total += size
        if total > _MOST_BYTES:
            _remove(entry)


def _entries(folder: Path) -> list[Path]:
    try:
        return list(folder.glob("*-cache"))
    except OSError:
        return []


def _remove(entry: Path) -> None:
    shutil.rmtree(entry, ignore_errors=True)
    with contextlib.suppress(OSError):
        entry.unlink()
