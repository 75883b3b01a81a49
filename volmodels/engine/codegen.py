"""Compile a `Scan` into a numba kernel that runs a batch of eight problems at once.

All kernels share one C signature and are called by address, so one compiled optimiser serves every model. The
last axis of their arrays is the slot in the batch:

    inputs[input], data[row, column] -> sums[sum], records[row - skipped, record]

`mean` looks at the first `fitted` rows, and the recursion runs over `rows` of them.
"""

import math
import threading
from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from volmodels.engine.caching import source_stamp
from volmodels.engine.expression import ZERO, Expr, partial, walk, without
from volmodels.engine.numba_internals import (
    compile_c_function,
    counted_loop,
    data_pointer,
    declare_function,
    stack_variable,
    unpack_tuple,
)
from volmodels.engine.scan import Scan
from volmodels.engine.vector import BATCH_SIZE, DOUBLES, Vectors, doubles, integers

ARGUMENTS = (types.CPointer(types.float64),) * 4 + (types.int64,) * 3
#: The size of one state, for the whole batch.
BYTES = 8 * BATCH_SIZE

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
            _KERNELS[digest] = compile_c_function(kernel, ARGUMENTS, source_stamp(kernel))
        return _KERNELS[digest].address


@intrinsic
def run_kernel(
    typing: Any, address: Any, inputs: Any, data: Any, sums: Any, records: Any, counts: Any
) -> Any:
    """Call a kernel from compiled code, with contiguous arrays and `counts` = (fitted, rows, skipped)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:5], args[1:5], strict=True)
        values = [data_pointer(context, builder, kind, array) for kind, array in arrays]
        values += unpack_tuple(builder, args[5])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(address, inputs, data, sums, records, types.UniTuple(types.int64, 3)), generate


@intrinsic(prefer_literal=True)
def _body(typing: Any, digest: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _Writer(builder, _SCANS[digest.literal_value], *unpack_tuple(builder, args[1])).write()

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
        with counted_loop(build, self.rows) as loop:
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
        with counted_loop(build, self.fitted) as loop:
            self._begin_row(loop.index)
            for total, f in zip(totals, means, strict=True):
                self._accumulate(total, f.args[0])
        count = build.insert_element(doubles(0.0), build.sitofp(self.fitted, ir.DoubleType()), _slot_index(0))
        count = build.shuffle_vector(count, count, ir.Constant(ir.VectorType(ir.IntType(32), 8), None))
        for total, f in zip(totals, means, strict=True):
            self.known[f] = build.fdiv(build.load(total), count)

    def _hoist(self, roots: Iterable[Expr]) -> None:
        """Compute loop invariants before the loop."""
        for f in walk(roots):
            if not f.varies:
                self._value(f)

    def _begin_row(self, row: Any) -> None:
        self.row = row
        self.known = {f: value for f, value in self.known.items() if not f.varies}

    def _accumulate(self, total: Any, f: Expr) -> None:
        """Add `f` term by term, so that each product and its addition fuse into one instruction."""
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
        return stack_variable(self.builder, value)

    def _at(self, array: Any, position: int, row: Any = None, width: int = 0) -> Any:
        build = self.builder
        offset = self.rows.type(position)
        if row is not None:
            offset = build.add(build.mul(row, row.type(width)), offset)
        return build.gep(build.bitcast(array, DOUBLES.as_pointer()), [offset])


def _slot_index(number: int) -> Any:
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
            stack_variable(self.builder, start) for start in (doubles(1.0), integers(0), doubles(0.0))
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


class Storage:
    """A kernel's states. What is written to one in a row is read `delay` rows later.

    States with one delay above one share a ring, with an entry per row. It is on the heap, as a thread's
    stack may be small.
    """

    def __init__(self, builder: Any, first: Sequence[Any], delays: Sequence[int], rows: Any) -> None:
        self.builder, self.first, self.delays, self.number = builder, first, delays, rows.type
        self.places = [
            stack_variable(builder, value) if delay == 1 else None
            for value, delay in zip(first, delays, strict=True)
        ]
        self.rings = {delay: self._allocate(delay, rows) for delay in sorted(set(delays) - {1})}

    def read(self, row: Any) -> list[Any]:
        build, values = self.builder, []
        ring_rows = {delay: self._ring_row(delay, row) for delay in self.rings}
        for state, delay in enumerate(self.delays):
            if delay == 1:
                values.append(build.load(self.places[state]))
            else:
                self.places[state] = build.gep(
                    ring_rows[delay], [self.number(self.delays[:state].count(delay))]
                )
                is_early = build.icmp_signed("<", row, self.number(delay))
                values.append(build.select(is_early, self.first[state], build.load(self.places[state])))
        return values

    def write(self, state: int, value: Any) -> None:
        self.builder.store(value, self.places[state])

    def release(self) -> None:
        for memory in self.rings.values():
            self._call("free", ir.VoidType(), memory)

    def _allocate(self, delay: int, rows: Any) -> Any:
        build, number = self.builder, self.number
        ring_rows = build.select(build.icmp_signed("<", rows, number(delay)), rows, number(delay))
        size = build.add(build.mul(ring_rows, number(self.delays.count(delay) * BYTES)), number(BYTES))
        return self._call("malloc", ir.IntType(8).as_pointer(), size)

    def _ring_row(self, delay: int, row: Any) -> Any:
        build, number = self.builder, self.number
        # A load that straddles two cache lines costs double, so the entries begin on one.
        address = build.add(build.ptrtoint(self.rings[delay], number), number(BYTES - 1))
        ring = build.inttoptr(build.and_(address, number(-BYTES)), DOUBLES.as_pointer())
        return build.gep(ring, [build.mul(build.urem(row, number(delay)), number(self.delays.count(delay)))])

    def _call(self, name: str, result: Any, argument: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type])
        return self.builder.call(declare_function(self.builder.module, kind, name), [argument])
