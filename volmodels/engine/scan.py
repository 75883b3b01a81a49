"""A loop over observations, and its exact derivatives.

The derivative of a recursion is a recursion: beside each state, carry its derivatives with respect to the
parameters. One pass then gives the likelihood, its gradient and its Hessian.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from volmodels.engine.expression import ZERO, Expr, Value, as_expr, leaves, node, partial, walk


def input_at(position: int) -> Expr:
    """A number that is given to the kernel: first the parameters, then the window's constants."""
    return node("input", label=position)


def column_at(position: int) -> Expr:
    """The current observation of a column of the data."""
    return node("column", label=position)


def state_at(position: int, *by: int) -> Expr:
    """A number carried between observations, or its derivative with respect to the parameters `by`."""
    return node("state", label=(position, *sorted(by)))


@dataclass(frozen=True)
class Scan:
    """Each state begins at `first` and becomes `following` its `delay` observations later.

    `sums` are added up over the observations, and `records` are kept for each.
    """

    states: Sequence[Expr]
    first: Sequence[Expr]
    following: Sequence[Expr]
    delays: Sequence[int]
    columns: int
    sums: Sequence[Expr] = ()
    records: Sequence[Expr] = ()

    def __add__(self, other: "Scan") -> "Scan":
        """Merge two scans into one loop. Their states must have different numbers."""
        parts = ("states", "first", "following", "delays", "sums", "records")
        joined: dict[str, Any] = {name: [*getattr(self, name), *getattr(other, name)] for name in parts}
        return replace(self, **joined)

    @property
    def digest(self) -> str:
        parts = (self.states, self.first, self.following, self.sums, self.records)
        text = b"|".join(b"".join(f.digest for f in part) for part in parts)
        return hashlib.blake2b(text + repr((self.columns, self.delays)).encode(), digest_size=12).hexdigest()


class Recursion:
    """States, numbered from `begin`, with their derivatives by the first `parameters` inputs."""

    def __init__(
        self,
        first: Sequence[Value],
        following: Sequence[Value],
        delays: Sequence[int],
        parameters: int = 0,
        order: int = 0,
        begin: int = 0,
    ) -> None:
        self._delays = dict(enumerate(delays, begin))
        self._rules = {
            state_at(i): (as_expr(start), as_expr(step))
            for i, (start, step) in enumerate(zip(first, following, strict=True), begin)
        }
        # Many derivatives are always zero. Add the others until no new one appears.
        size = 0
        while size < len(self._rules):
            size = len(self._rules)
            for state, (start, step) in list(self._rules.items()):
                by = state.label[1:]
                for i in range(max(by, default=0), parameters if len(by) < order else 0):
                    rule = partial(start, input_at(i)), self.derivative(step, i)
                    if rule != (ZERO, ZERO):
                        self._rules[state_at(*state.label, i)] = rule

    def derivative(self, f: Expr, i: int) -> Expr:
        """The total derivative of `f` by parameter `i`: directly, and through every state."""
        total = partial(f, input_at(i))
        for state in sorted((x for x in leaves(f) if x.op == "state"), key=lambda x: x.label):
            if (carried := state_at(*state.label, i)) in self._rules:
                total += partial(f, state) * carried
        return total

    def scan(self, columns: int, sums: Sequence[Value] = (), records: Sequence[Value] = ()) -> Scan:
        sums, records = [as_expr(f) for f in sums], [as_expr(f) for f in records]
        first, following = zip(*self._rules.values(), strict=True)
        assert all(f in self._rules for f in walk([*following, *sums, *records]) if f.op == "state")
        delays = [self._delays[state.label[0]] for state in self._rules]
        return Scan(list(self._rules), first, following, delays, columns, sums, records)
