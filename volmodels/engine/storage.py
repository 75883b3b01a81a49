"""Where a kernel keeps its states from one row to a later one."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from volmodels.engine.vector import DOUBLES, LANES

BYTES = 8 * LANES


class Storage:
    """What is written to a state in one row is read its `delay` rows later.

    States with one delay above one share a ring, with a slot per row. It is on the heap, as a thread's stack
    may be small.
    """

    def __init__(self, builder: Any, first: Sequence[Any], delays: Sequence[int], rows: Any) -> None:
        self.builder, self.first, self.delays, self.number = builder, first, delays, rows.type
        self.places = [
            cgutils.alloca_once_value(builder, value) if delay == 1 else None
            for value, delay in zip(first, delays, strict=True)
        ]
        self.rings = {delay: self._allocate(delay, rows) for delay in sorted(set(delays) - {1})}

    def read(self, row: Any) -> list[Any]:
        build, values = self.builder, []
        slots = {delay: self._slot(delay, row) for delay in self.rings}
        for state, delay in enumerate(self.delays):
            if delay == 1:
                values.append(build.load(self.places[state]))
            else:
                self.places[state] = build.gep(slots[delay], [self.number(self.delays[:state].count(delay))])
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
        slots = build.select(build.icmp_signed("<", rows, number(delay)), rows, number(delay))
        size = build.add(build.mul(slots, number(self.delays.count(delay) * BYTES)), number(BYTES))
        return self._call("malloc", cgutils.voidptr_t, size)

    def _slot(self, delay: int, row: Any) -> Any:
        build, number = self.builder, self.number
        # A load that straddles two cache lines costs double, so the slots begin on one.
        address = build.add(build.ptrtoint(self.rings[delay], number), number(BYTES - 1))
        ring = build.inttoptr(build.and_(address, number(-BYTES)), DOUBLES.as_pointer())
        return build.gep(ring, [build.mul(build.urem(row, number(delay)), number(self.delays.count(delay)))])

    def _call(self, name: str, result: Any, argument: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [argument])
