"""LLVM instructions on eight doubles at once.

LLVM maps them onto whatever the processor has: one AVX-512 register, two of AVX2, four of SSE2 or NEON.
The C library's exp and log take one number at a time, so both are spelled out here, to about 2e-16.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from volmodels.engine.numba_internals import declare_function

BATCH_SIZE = 8
DOUBLES = ir.VectorType(ir.DoubleType(), BATCH_SIZE)
INTEGERS = ir.VectorType(ir.IntType(64), BATCH_SIZE)

MANTISSA_BITS = 52
BITS_OF_ONE = 0x3FF0000000000000
BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
# ln 2 in two parts, the first so short that its product with an exponent is exact
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a double to a whole number, which then stands in its lowest bits.
ROUNDER, BITS_OF_ROUNDER = 1.5 * 2.0**52, 0x4338000000000000


def doubles(value: float) -> Any:
    return ir.Constant(DOUBLES, [value] * BATCH_SIZE)


def integers(value: int) -> Any:
    return ir.Constant(INTEGERS, [value] * BATCH_SIZE)


class Vectors:
    """One method for each operation of an expression, by its name."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=("contract",))

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=("contract",))

    def reciprocal(self, x: Any) -> Any:
        return self.builder.fdiv(doubles(1.0), x)

    def sqrt(self, x: Any) -> Any:
        return self._intrinsic("sqrt", x)

    def abs(self, x: Any) -> Any:
        return self._intrinsic("fabs", x)

    def is_negative(self, x: Any) -> Any:
        return self._where(x, "<", 0.0, doubles(1.0), doubles(0.0))

    def exp(self, x: Any) -> Any:
        """2^k exp(r), with r = x - k ln 2 small enough for a short series. NaN on overflow."""
        build = self.builder
        shifted = self._multiply_add(x, 1 / math.log(2), doubles(ROUNDER))
        k = build.fsub(shifted, doubles(ROUNDER))
        r = self._multiply_add(k, -LN2_LOW, self._multiply_add(k, -LN2_HIGH, x))
        exponent = build.shl(build.bitcast(shifted, INTEGERS), integers(MANTISSA_BITS))
        power = build.bitcast(build.add(exponent, integers(BITS_OF_ONE)), DOUBLES)
        power = self._where(x, ">", 708.0, doubles(math.nan), power)
        series = self._polynomial(r, [1 / math.factorial(n) for n in range(14)])
        return self._where(x, "<", -708.0, doubles(0.0), self.multiply(series, power))

    def log(self, x: Any) -> Any:
        """NaN unless x is positive and finite."""
        result = self.log_of_parts(*self.split(x))
        result = self._where(x, "<", math.inf, result, doubles(math.nan))
        return self._where(x, ">", 0.0, result, doubles(math.nan))

    def split(self, x: Any) -> tuple[Any, Any]:
        """A positive x as m 2^k, with m between sqrt(1/2) and sqrt(2) and k an integer."""
        build = self.builder
        bits = build.bitcast(x, INTEGERS)
        k = build.ashr(build.sub(bits, integers(BITS_OF_ROOT_HALF)), integers(MANTISSA_BITS))
        return build.bitcast(build.sub(bits, build.shl(k, integers(MANTISSA_BITS))), DOUBLES), k

    def log_of_parts(self, m: Any, k: Any) -> Any:
        """k ln 2 + 2 artanh((m - 1) / (m + 1))."""
        build = self.builder
        s = build.fdiv(build.fsub(m, doubles(1.0)), build.fadd(m, doubles(1.0)))
        series = self._polynomial(self.multiply(s, s), [2 / (2 * n + 1) for n in range(10)])
        whole = build.fsub(build.bitcast(build.add(k, integers(BITS_OF_ROUNDER)), DOUBLES), doubles(ROUNDER))
        return self._multiply_add(whole, math.log(2), self.multiply(s, series))

    def _polynomial(self, x: Any, coefficients: Sequence[float]) -> Any:
        """Estrin's scheme, which has lower latency than Horner's: the recursion waits for this result."""
        terms = [doubles(c) for c in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [self.add(a, self.multiply(b, x)) for a, b in pairs] + terms[len(terms) // 2 * 2 :]
            x = self.multiply(x, x)
        return terms[0]

    def _multiply_add(self, x: Any, factor: float, addend: Any) -> Any:
        return self.add(self.multiply(x, doubles(factor)), addend)

    def _where(self, x: Any, relation: str, limit: float, then: Any, otherwise: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(relation, x, doubles(limit)), then, otherwise)

    def _intrinsic(self, name: str, x: Any) -> Any:
        kind = ir.FunctionType(DOUBLES, [DOUBLES])
        return self.builder.call(declare_function(self.builder.module, kind, f"llvm.{name}.v8f64"), [x])
