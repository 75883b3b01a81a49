"""Every use of numba's private interfaces, which any release of numba may change.

tests/volmodels/test_numba_internals.py tests each one, and that no other module has any. llvmlite is used
only through `llvmlite.ir`, which is public.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

try:
    from numba.core import cgutils
    from numba.core.caching import FunctionCache, NullCache
    from numba.core.ccallback import CFunc
    from numba.np.unsafe import ndarray
except ImportError as error:
    raise ImportError(
        f"volmodels does not support numba {numba.__version__}: install the version that Volcast requires"
    ) from error

#: Options of `njit`. Without reference counting a function cannot allocate, and is cheaper to call.
NO_REFERENCE_COUNTS = {"_nrt": False}
#: Without wrappers only compiled code can call a function, and it compiles faster.
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

#: numba unpickles a cache's argument types before it checks the stamp, and so fails on a class that is gone.
RENAMED = (AttributeError, ImportError)

#: In compiled code: an array's first n values as a tuple, which stays in registers.
to_fixed_tuple = ndarray.to_fixed_tuple

# For writing LLVM IR. Each takes the builder, or its module, first.
counted_loop = cgutils.for_range
stack_variable = cgutils.alloca_once_value
unpack_tuple = cgutils.unpack_tuple
declare_function = cgutils.get_or_insert_function


def data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """In an intrinsic: the address of an array's first element."""
    return context.make_array(array_type)(context, builder, array).data


def compile_c_function(function: Callable[..., Any], arguments: tuple[Any, ...], stamp: str) -> Any:
    """As `numba.cfunc` with no result, which would compile before the cache could be set."""
    callback = CFunc(function, (arguments, numba.types.void), locals={}, options={})
    set_cache(callback, function, stamp).compile()
    return callback


def set_cache(dispatcher: Any, function: Callable[..., Any], stamp: str) -> Any:
    """Give `dispatcher`, which compiles `function`, a disk cache that is valid while `stamp` is the same."""
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        try:
            dispatcher._cache = _DiskCache(function)
        except RuntimeError:
            # No folder can be written. A shared temporary one will not do, as numba runs what it finds there.
            dispatcher._cache = _NoCache()
        else:
            dispatcher._cache._cache_file._source_stamp = stamp
    return dispatcher


class _DiskCache(FunctionCache):
    """A full disk, another user's file or an older version's costs a compilation and not the result."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (OSError, *RENAMED):
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            try:
                super().save_overload(signature, result)
            except RENAMED:
                self.flush()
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
