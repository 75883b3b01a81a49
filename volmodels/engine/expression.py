"""Arithmetic that can be recorded and differentiated.

A formula written with the operators and the functions of this module runs on floats and arrays as usual.
Given an `Expr`, it returns the graph of its operations instead. Equal subexpressions are one object, and
zeros and ones are simplified away, so a derivative holds only the terms that exist.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import special

#: A float, an array or an `Expr`.
Value = Any

#: Keeps the logarithm and the reciprocal of an exact zero finite, and is lost in any other number.
TINY = 1e-100


class Expr:
    """An operation on other expressions, or a leaf: a `constant`, an `input`, a `column` or a `state`."""

    __slots__ = ("args", "digest", "label", "op", "varies")
    __array_ufunc__ = None  # so that NumPy scalars defer to the operators below

    def __init__(self, op: str, args: tuple["Expr", ...], label: Any) -> None:
        self.op, self.args, self.label = op, args, label
        #: Whether it changes from one observation to the next.
        self.varies: bool = op in ("column", "state") or (op != "mean" and any(a.varies for a in args))
        #: Identifies the whole subgraph, and is the same in every process.
        self.digest: bytes = hashlib.blake2b(
            f"{op} {label!r}".encode() + b"".join(a.digest for a in args), digest_size=16
        ).digest()

    def __add__(self, other: Value) -> "Expr":
        return _add(self, as_expr(other))

    def __mul__(self, other: Value) -> "Expr":
        return _multiply(self, as_expr(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __sub__(self, other: Value) -> "Expr":
        return self + -other

    def __rsub__(self, other: Value) -> "Expr":
        return -self + other

    def __truediv__(self, other: Value) -> "Expr":
        return self * _reciprocal(as_expr(other))

    def __rtruediv__(self, other: Value) -> "Expr":
        return _reciprocal(self) * other

    def __abs__(self) -> "Expr":
        return node("abs", self)

    def __pow__(self, power: Value) -> "Expr":
        if isinstance(power, int) and power > 3:
            half = self ** (power // 2)
            return half * half * self ** (power % 2)
        if isinstance(power, int):
            product = math.prod([self] * abs(power), start=ONE)
            return product if power >= 0 else 1 / product
        return exp(power * log(self))

    def __bool__(self) -> bool:
        raise TypeError("a recursion cannot branch on its values: multiply by is_negative(x) instead")


_NODES: dict[bytes, Expr] = {}


def node(op: str, *args: Expr, label: Any = None) -> Expr:
    made = Expr(op, args, label)
    return _NODES.setdefault(made.digest, made)


def as_expr(value: Value) -> Expr:
    return value if isinstance(value, Expr) else node("constant", label=float(value) + 0.0)


ZERO, ONE = as_expr(0), as_expr(1)


def exp(x: Value) -> Value:
    return node("exp", x) if isinstance(x, Expr) else np.exp(x)


def log(x: Value) -> Value:
    if not isinstance(x, Expr):
        return np.log(x)
    if x.op == "exp":
        return x.args[0]
    if x.op == "reciprocal":
        return -log(x.args[0])
    if x.op == "multiply" and all(factor.op == "exp" for factor in x.args):
        return log(x.args[0]) + log(x.args[1])
    return node("log", x)


def sqrt(x: Value) -> Value:
    return node("sqrt", x) if isinstance(x, Expr) else np.sqrt(x)


def is_negative(x: Value) -> Value:
    """One where x < 0, else zero."""
    return node("is_negative", x) if isinstance(x, Expr) else np.less(x, 0) * 1.0


def clip(x: Value, lower: Value, upper: Value) -> Value:
    below, above = is_negative(x - lower), is_negative(upper - x)
    return below * lower + above * upper + (1 - below - above) * x


def mean(x: Expr) -> Expr:
    """The mean over the estimation window of something that depends on the data but not on the state."""
    if x.op == "multiply" and x.args[0].op == "constant":
        return x.args[0] * mean(x.args[1])
    return node("mean", x) if x.varies else x


def log_gamma(x: Value) -> Value:
    """ln Gamma(x) for x > 0. Recorded as Stirling's series at x + 10, so its derivatives come free."""
    if not isinstance(x, Expr):
        return special.gammaln(x)
    y = x + 10
    series: Value = 0.0
    for coefficient in (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * (1 / y) ** 2 + coefficient
    rising = math.prod(x + i for i in range(10))
    return (y - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi) + series / y - log(rising)


@cache
def leaves(f: Expr) -> frozenset[Expr]:
    """The inputs, columns and states that `f` depends on."""
    if f.op == "constant":
        return frozenset()
    return frozenset().union(*map(leaves, f.args)) if f.args else frozenset([f])


@cache
def partial(f: Expr, x: Expr) -> Expr:
    """The partial derivative of `f` with respect to `x`."""
    if f is x:
        return ONE
    if not x.args and x not in leaves(f):
        return ZERO
    inner = [partial(arg, x) for arg in f.args]
    if all(slope is ZERO for slope in inner):
        return ZERO
    match f.op:
        case "add":
            return inner[0] + inner[1]
        case "multiply":
            return inner[0] * f.args[1] + inner[1] * f.args[0]
        case "reciprocal":
            return -(f * f) * inner[0]
        case "exp":
            return f * inner[0]
        case "log":
            return inner[0] / f.args[0]
        case "sqrt":
            return 0.5 / f * inner[0]
        case "abs":
            return (1 - 2 * is_negative(f.args[0])) * inner[0]
        case "mean":
            return mean(inner[0])
        case "is_negative":
            return ZERO
    raise ValueError(f"{f.op} has no derivative")


@cache
def without(f: Expr, x: Expr) -> Expr:
    """`f` with zero in the place of `x`."""
    if f is x:
        return ZERO
    args = [without(arg, x) for arg in f.args]
    if f.op in ("add", "multiply"):
        return args[0] + args[1] if f.op == "add" else args[0] * args[1]
    return node(f.op, *args, label=f.label)


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every node under `roots` once, each after its arguments."""
    seen: set[Expr] = set()

    def visit(f: Expr) -> Iterator[Expr]:
        seen.add(f)
        for arg in f.args:
            if arg not in seen:
                yield from visit(arg)
        yield f

    for root in roots:
        if root not in seen:
            yield from visit(root)


def _split(f: Expr) -> tuple[float, Expr]:
    """`f` as a number times the rest."""
    if f.op == "constant":
        return f.label, ONE
    if f.op == "multiply" and f.args[0].op == "constant":
        return f.args[0].label, f.args[1]
    return 1.0, f


def _in_order(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    return (a, b) if a.digest <= b.digest else (b, a)


def _add(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    (m, x), (n, y) = _split(a), _split(b)
    if x is y:
        return x * (m + n)
    if m == n != 1:
        return (x + y) * m
    return node("add", *_in_order(a, b))


def _multiply(a: Expr, b: Expr) -> Expr:
    """Multiply, with constants moved to the front so that they merge and the rest can be shared."""
    (m, x), (n, y) = _split(a), _split(b)
    if m * n == 0:
        return ZERO
    if "state" in (a.op, b.op) and ONE not in (x, y) and abs(m * n) != 1:
        # Keep the other factor whole: it is shared by many states, or is computed before the loop.
        return node("multiply", *_in_order(a, b))
    rest = y if x is ONE else x if y is ONE else node("multiply", *_in_order(x, y))
    if rest is ONE:
        return as_expr(m * n)
    return rest if m * n == 1 else node("multiply", as_expr(m * n), rest)


def _reciprocal(f: Expr) -> Expr:
    number, rest = _split(f)
    if rest is not ONE:
        rest = rest.args[0] if rest.op == "reciprocal" else node("reciprocal", rest)
    return rest * (1 / number)
