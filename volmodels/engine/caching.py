"""numba's on-disk cache, made safe for code that spans several files.

numba discards a cached function when its own file changes, but not when a callee's file does. Here the
cache is stamped with the text of the function's file and of every module of the package that it imports.
"""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from volmodels.engine.numba_internals import NO_REFERENCE_COUNTS, NO_WRAPPERS, set_cache
from volmodels.fingerprint import source_digest

ROOT = Path(__file__).parents[2]
IMPORT = re.compile(rb"^from (volmodels[\w.]*) import ([\w, ]*)", re.MULTILINE)


def compiled(function: Callable[..., Any], /, **options: Any) -> Any:
    """Compile on first use, cache on disk, release the GIL."""
    dispatcher = njit(nogil=True, error_model="numpy", **options)(function)
    return set_cache(dispatcher, function, source_stamp(function))


def inner(function: Callable[..., Any]) -> Any:
    """A function that allocates nothing and that only compiled code calls, which also caches it.

    Without reference counts and Python wrappers it is cheaper both to call and to compile.
    """
    return njit(error_model="numpy", **NO_REFERENCE_COUNTS, **NO_WRAPPERS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Inline a function into its one caller. Each level of real calls would compile all below it again."""
    return njit(inline="always")(function)


def source_stamp(function: Callable[..., Any]) -> str:
    """A digest of all the source that `function` can reach."""
    return _digest_with_imports(Path(function.__code__.co_filename))


@cache
def _digest_with_imports(file: Path) -> str:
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
