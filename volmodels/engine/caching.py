"""numba's on-disk cache, made safe for code that spans several files.

numba discards a cached function when its own file changes, but not when a callee's file does. Here the
cache is stamped with the text of the function's file and of every module of the package that it imports.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

ROOT = Path(__file__).parents[2]
IMPORT = re.compile(rb"^from (volmodels[\w.]*) import ([\w, ]*)", re.MULTILINE)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, release the GIL."""
    return stamped(njit(cache=True, nogil=True, error_model="numpy", **options)(function), function)


def inner(function: Callable[..., Any]) -> Any:
    """A function that allocates nothing and that only compiled code calls, which also caches it.

    Without reference counts and Python wrappers it is cheaper both to call and to compile.
    """
    return njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of the one function that calls it. Every level of real calls compiles all below it again."""
    return njit(inline="always")(function)


def stamped(dispatcher: Any, function: Callable[..., Any]) -> Any:
    """Tie the cache of `dispatcher`, which compiles `function`, to all the source it can reach."""
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        dispatcher._cache._cache_file._source_stamp = _fingerprint(Path(function.__code__.co_filename))
    return dispatcher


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
    return hashlib.sha256(b"".join(texts.values())).hexdigest()
