"""Compile a `Scan` into a numba kernel that runs it for eight lanes at once.

All kernels share one C signature and are called by address, so the optimiser is compiled once for every
model. Their arrays have the lane as the last axis:

    inputs[input], data[row, column] -> sums[sum], records[row - skipped, record]

`mean` looks at the first `fitted` rows, and the recursion runs over `rows` of them.
"""

import math
import threading
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from volmodels.engine.caching import stamped
from volmodels.engine.expression import ZERO, Expr, partial, walk, without
from volmodels.engine.scan import Scan
from volmodels.engine.storage import Storage
from volmodels.engine.vector import DOUBLES, Vectors, doubles, integers

ARGUMENTS = (types.CPointer(types.float64),) * 4 + (types.int64,) * 3

_SCANS: dict[str, Scan] = {}
_KERNELS: dict[str, Any] = {}
_COMPILING = threading.Lock()


def compile_scan(scan: Scan) -> int:
    """The address of the kernel. Its name on disk is the digest of the arithmetic, so it is never stale."""
    digest = scan.digest

    def kernel(inputs: Any, data: Any, sums: Any, records: Any, fitted: int, rows: int, skipped: int) -> None:
        _body(digest, (inputs, data, sums, records, fitted, rows, skipped))

    with _COMPILING:
        if digest not in _KERNELS:
            _SCANS[digest] = scan
            kernel.__qualname__ = kernel.__name__ = f"scan_{digest}"
            function = CFunc(kernel, (ARGUMENTS, types.void), locals={}, options={})
            stamped(function, kernel).compile()
            _KERNELS[digest] = function
        return _KERNELS[digest].address


@intrinsic
def run_kernel(
    typing: Any, address: Any, inputs: Any, data: Any, sums: Any, records: Any, counts: Any
) -> Any:
    """Call a kernel from compiled code, with contiguous arrays and `counts` = (fitted, rows, skipped)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:5], args[1:5], strict=True)
        values = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        values += cgutils.unpack_tuple(builder, args[5])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(address, inputs, data, sums, records, types.UniTuple(types.int64, 3)), generate


@intrinsic(prefer_literal=True)
def _body(typing: Any, digest: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _Writer(builder, _SCANS[digest.literal_value], *cgutils.unpack_tuple(builder, args[1])).write()

    return types.void(digest, arguments), generate


class _Writer:
    def __init__(self, builder: Any, scan: Scan, *arguments: Any) -> None:
        self.builder, self.scan, self.vectors = builder, scan, Vectors(builder)
        self.inputs, self.data, self.sums, self.records, self.fitted, self.rows, self.skipped = arguments
        self.known: dict[Expr, Any] = {}

    def write(self) -> None:
        scan, build = self.scan, self.builder
        sums, logarithms = _take_out_logarithms(scan)
        factors = [factor for weights in logarithms.values() for factor in weights]
        looped = [*scan.following, *sums, *scan.records, *(f.args[0] for f in logarithms)]
        self._write_means([f for f in walk([*scan.first, *looped, *factors]) if f.op == "mean"])
        self._hoist(looped)

        states = Storage(build, [self._value(f) for f in scan.first], scan.delays, self.rows)
        totals = [self._variable(doubles(0.0)) for _ in sums]
        products = {f: _Product(self.vectors) for f in logarithms}
        with cgutils.for_range(build, self.rows) as loop:
            self._begin_row(loop.index)
            self.known.update(zip(scan.states, states.read(loop.index), strict=True))
            for total, f in zip(totals, sums, strict=True):
                self._accumulate(total, f)
            for f, product in products.items():
                product.include(self._value(f.args[0]))
            # Highest derivatives first: then each state's register is free by the time it is replaced.
            for state, f in reversed(list(enumerate(scan.following))):
                states.write(state, self._value(f))
            kept = build.sub(loop.index, self.skipped)
            kept = build.select(build.icmp_signed("<", kept, kept.type(0)), kept.type(0), kept)
            for i, f in enumerate(scan.records):
                build.store(self._value(f), self._at(self.records, i, kept, len(scan.records)), align=8)

        states.release()
        results = [build.load(total) for total in totals]
        for f, weights in logarithms.items():
            logarithm = products[f].logarithm()
            for i, weight in enumerate(weights):
                if weight is not ZERO:
                    results[i] = build.fadd(results[i], build.fmul(self._value(weight), logarithm))
        for i, result in enumerate(results):
            build.store(result, self._at(self.sums, i), align=8)

    def _write_means(self, means: list[Expr]) -> None:
        build = self.builder
        self._hoist(f.args[0] for f in means)
        totals = [self._variable(doubles(0.0)) for _ in means]
        with cgutils.for_range(build, self.fitted) as loop:
            self._begin_row(loop.index)
            for total, f in zip(totals, means, strict=True):
                self._accumulate(total, f.args[0])
        count = build.insert_element(doubles(0.0), build.sitofp(self.fitted, ir.DoubleType()), _lane(0))
        count = build.shuffle_vector(count, count, ir.Constant(ir.VectorType(ir.IntType(32), 8), None))
        for total, f in zip(totals, means, strict=True):
            self.known[f] = build.fdiv(build.load(total), count)

    def _hoist(self, roots: Iterable[Expr]) -> None:
        """Work out before the loop whatever does not change within it."""
        for f in walk(roots):
            if not f.varies:
                self._value(f)

    def _begin_row(self, row: Any) -> None:
        self.row = row
        self.known = {f: value for f, value in self.known.items() if not f.varies}

    def _accumulate(self, total: Any, f: Expr) -> None:
        """Term by term, so that each product and its addition are one instruction."""
        if f.op == "add" and f.varies and f not in self.known:
            for term in f.args:
                self._accumulate(total, term)
        else:
            self.builder.store(self.vectors.add(self.builder.load(total), self._value(f)), total)

    def _value(self, f: Expr) -> Any:
        if f not in self.known:
            if f.op == "constant":
                value = doubles(f.label)
            elif f.op == "input":
                value = self.builder.load(self._at(self.inputs, f.label), align=8)
            elif f.op == "column":
                value = self.builder.load(self._at(self.data, f.label, self.row, self.scan.columns), align=8)
            else:
                value = getattr(self.vectors, f.op)(*map(self._value, f.args))
            self.known[f] = value
        return self.known[f]

    def _variable(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, value)

    def _at(self, array: Any, position: int, row: Any = None, width: int = 0) -> Any:
        build = self.builder
        offset = self.rows.type(position)
        if row is not None:
            offset = build.add(build.mul(row, row.type(width)), offset)
        return build.gep(build.bitcast(array, DOUBLES.as_pointer()), [offset])


def _lane(number: int) -> Any:
    return ir.IntType(32)(number)


def _take_out_logarithms(scan: Scan) -> tuple[list[Expr], dict[Expr, list[Expr]]]:
    """The sums without their terms `weight * log(x)`, and each such logarithm's weight in every sum.

    A sum of logarithms is the logarithm of a product, so these cost one logarithm in all, not one a row.
    """
    sums, logarithms = list(scan.sums), {}
    needed_anyway = set(walk([*scan.first, *scan.following, *scan.records]))
    for f in reversed(list(walk(scan.sums))):
        if f.op == "log" and f.varies and f not in needed_anyway:
            weights = [partial(total, f) for total in sums]
            if not any(weight.varies for weight in weights):
                sums, logarithms[f] = [without(total, f) for total in sums], weights
    return sums, logarithms


class _Product:
    """A running product that cannot overflow, as its power of two is kept apart."""

    def __init__(self, vectors: Vectors) -> None:
        self.vectors, self.builder = vectors, vectors.builder
        self.mantissa, self.exponent, self.flaw = (
            cgutils.alloca_once_value(self.builder, start)
            for start in (doubles(1.0), integers(0), doubles(0.0))
        )

    def include(self, factor: Any) -> None:
        build = self.builder
        mantissa, exponent = self.vectors.split(build.fmul(build.load(self.mantissa), factor))
        build.store(mantissa, self.mantissa)
        build.store(build.add(build.load(self.exponent), exponent), self.exponent)
        usable = build.fcmp_ordered(">", factor, doubles(1e-300))
        build.store(build.select(usable, build.load(self.flaw), doubles(math.nan)), self.flaw)

    def logarithm(self) -> Any:
        mantissa, exponent, flaw = map(self.builder.load, (self.mantissa, self.exponent, self.flaw))
        return self.builder.fadd(self.vectors.log_of_parts(mantissa, exponent), flaw)
