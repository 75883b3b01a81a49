"""numba's on-disk cache, made safe for code that spans several files.

numba discards a cached function when its own file changes, but not when a callee's file does. Here the
cache is stamped with the text of the function's file and of every module of the package that it imports.
"""

import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, NullCache

from volmodels.fingerprint import source_digest

ROOT = Path(__file__).parents[2]
IMPORT = re.compile(rb"^from (volmodels[\w.]*) import ([\w, ]*)", re.MULTILINE)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, release the GIL."""
    return stamped(njit(nogil=True, error_model="numpy", **options)(function), function)


def inner(function: Callable[..., Any]) -> Any:
    """A function that allocates nothing and that only compiled code calls, which also caches it.

    Without reference counts and Python wrappers it is cheaper both to call and to compile.
    """
    return njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of the one function that calls it. Every level of real calls compiles all below it again."""
    return njit(inline="always")(function)


def stamped(dispatcher: Any, function: Callable[..., Any]) -> Any:
    """Give `dispatcher`, which compiles `function`, a cache that is tied to all the source it can reach."""
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        try:
            dispatcher._cache = _DiskCache(function)
        except RuntimeError:
            # No folder can be written. A shared temporary one will not do, as numba runs what it finds there.
            dispatcher._cache = _NoCache()
        else:
            dispatcher._cache._cache_file._source_stamp = _fingerprint(Path(function.__code__.co_filename))
    return dispatcher


class _DiskCache(FunctionCache):
    """A full disk, or a file that belongs to another user, costs a compilation and not the result."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            _report_unsaved(error.strerror)


class _NoCache(NullCache):
    def save_overload(self, signature: Any, result: Any) -> None:
        _report_unsaved("neither the installation nor the user's cache folder can be written")


@cache
def _report_unsaved(reason: str) -> None:
    logging.getLogger(__name__).warning(
        "Compiled code cannot be saved (%s), so every process compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        reason,
    )


@cache
def _fingerprint(file: Path) -> str:
    texts: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_bytes()
        for module, names in IMPORT.findall(texts[path]):
            base = ROOT.joinpath(*module.decode().split("."))
            waiting.append(base.with_suffix(".py"))
            waiting += [base / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return source_digest(*texts)
