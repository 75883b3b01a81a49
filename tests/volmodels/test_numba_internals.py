"""Each private part of numba that we use. If one fails after an upgrade, adapt engine/numba_internals.py."""

import ctypes
import re
import runpy
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from volmodels.engine import numba_internals as internals
from volmodels.engine.numba_internals import to_fixed_tuple

ROOT = Path(__file__).parents[2]
#: Any submodule of numba but the public two, any of llvmlite but `ir`, and private options and attributes.
PRIVATE = re.compile(
    r"\bnumba\.(?!extending\b|types\b|njit\b|cfunc\b|__version__)\w"
    r"|from numba import .*\b(core|np|cpython|misc)\b"
    r"|\bllvmlite\.(?!ir\b)\w|from llvmlite import (?!ir$)"
    r"|\b(_nrt|no_cpython_wrapper|no_cfunc_wrapper|_cache_file|_source_stamp|make_array)\b",
    re.MULTILINE,
)


def changed(what):
    return f"numba {numba.__version__} has changed {what}: adapt volmodels/engine/numba_internals.py"


def define(folder, value):
    """A function in a file of its own, so that its disk cache starts empty."""
    (source := folder / "kernel.py").write_text(f"def store(x, out):\n    out[0] = {value} + 1\n")
    return runpy.run_path(str(source), run_name=__name__)["store"]


@pytest.fixture
def function(tmp_path):
    return define(tmp_path, "x")


def test_no_other_module_uses_private_parts():
    packages = ("flows", "tasks", "volcast", "volmodels", "warehouse")
    files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
    users = [file.relative_to(ROOT).as_posix() for file in files if PRIVATE.search(file.read_text("utf-8"))]
    assert users == ["volmodels/engine/numba_internals.py"]


def test_the_disk_cache_is_read_while_the_stamp_is_the_same(function):
    def is_read_from_disk(stamp):
        dispatcher, out = internals.set_cache(njit(function), function, stamp), np.zeros(1)
        dispatcher(1.0, out)
        assert out[0] == 2
        return bool(dispatcher.stats.cache_hits)

    assert [is_read_from_disk(stamp) for stamp in "aab"] == [False, True, False], changed("its cache")


def test_a_cache_that_names_a_class_since_renamed_is_replaced(tmp_path, monkeypatch):
    kinds = {name: namedtuple(name, "x", module=__name__) for name in ("Old", "New")}

    def is_read_from_disk(name):
        kind, out = kinds[name], np.zeros(1)
        with monkeypatch.context() as patch:
            patch.setattr(sys.modules[__name__], name, kind, raising=False)
            dispatcher = internals.set_cache(njit(function), function, name)
            dispatcher(kind(1.0), out)
        assert out[0] == 2
        return bool(dispatcher.stats.cache_hits)

    function = define(tmp_path, "x.x")
    assert [is_read_from_disk(name) for name in ("Old", "New", "New")] == [False, False, True]


def test_a_c_function_has_an_address_and_the_same_cache(function):
    def is_read_from_disk(stamp):
        callback = internals.compile_c_function(
            function, (types.float64, types.CPointer(types.float64)), stamp
        )
        out, kind = ctypes.c_double(), ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p)
        kind(callback.address)(1.0, ctypes.byref(out))
        assert out.value == 2, changed("CFunc")
        return bool(callback.cache_hits)

    assert [is_read_from_disk(stamp) for stamp in "aab"] == [False, True, False], changed("CFunc's cache")


def test_reference_counting_can_be_switched_off():
    def counts_references(**options):
        identity = njit(**options)(lambda values: values)
        identity.compile((types.float64[::1],))
        body = identity.inspect_llvm(identity.signatures[0]).split("define ")[1]
        return "NRT_incref" in body

    assert counts_references(), changed("how it counts references")
    assert not counts_references(**internals.NO_REFERENCE_COUNTS, **internals.NO_WRAPPERS), changed("_nrt")


def test_a_function_without_wrappers_can_be_called_from_compiled_code():
    double = njit(**internals.NO_WRAPPERS)(lambda x: 2 * x)
    assert njit(lambda x: double(x))(3) == 6
    assert not re.search(r"cpython|cfunc", double.inspect_llvm(double.signatures[0])), changed("its wrappers")


def test_an_array_becomes_a_tuple():
    assert njit(lambda x: to_fixed_tuple(x, 3))(np.arange(3)) == (0, 1, 2), changed("to_fixed_tuple")


def test_the_helpers_for_llvm_write_a_loop_over_an_array():
    @intrinsic
    def sum_of_roots(typing, values, span):
        def generate(context, builder, signature, args):
            data = internals.data_pointer(context, builder, signature.args[0], args[0])
            first, count = internals.unpack_tuple(builder, args[1])
            double = ir.DoubleType()
            root = internals.declare_function(
                builder.module, ir.FunctionType(double, [double]), "llvm.sqrt.f64"
            )
            total = internals.stack_variable(builder, double(0.0))
            with internals.counted_loop(builder, count) as loop:
                value = builder.load(builder.gep(data, [builder.add(first, loop.index)]))
                builder.store(builder.fadd(builder.load(total), builder.call(root, [value])), total)
            return builder.load(total)

        return types.float64(values, span), generate

    found = njit(lambda values, span: sum_of_roots(values, span))(np.array([1.0, 4, 9, 16]), (1, 2))
    assert found == 2 + 3, changed("cgutils or make_array")
