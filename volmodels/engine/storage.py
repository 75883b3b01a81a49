"""Where a kernel keeps a state from one row to a later one."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from volmodels.engine.vector import DOUBLES, LANES

BYTES = 8 * LANES


class Register:
    """What is written in one row is read in the next."""

    def __init__(self, builder: Any, first: Any) -> None:
        self.builder, self.place = builder, cgutils.alloca_once_value(builder, first)

    def read(self, row: Any) -> Any:
        return self.builder.load(self.place)

    def write(self, value: Any) -> None:
        self.builder.store(value, self.place)

    def release(self) -> None:
        pass


class Ring(Register):
    """What is written in one row is read `delay` rows later. On the heap, as stacks may be small."""

    def __init__(self, builder: Any, first: Any, delay: int, rows: Any) -> None:
        self.builder, self.first, self.delay = builder, first, rows.type(delay)
        number = rows.type
        slots = builder.select(builder.icmp_signed("<", rows, self.delay), rows, self.delay)
        size = builder.mul(builder.add(slots, number(1)), number(BYTES))
        self.memory = self._call("malloc", cgutils.voidptr_t, size)
        # A load that straddles two cache lines costs double, so the slots begin on one.
        address = builder.add(builder.ptrtoint(self.memory, number), number(BYTES - 1))
        self.slots = builder.inttoptr(builder.and_(address, number(-BYTES)), DOUBLES.as_pointer())

    def read(self, row: Any) -> Any:
        build = self.builder
        self.place = build.gep(self.slots, [build.urem(row, self.delay)])
        return build.select(build.icmp_signed("<", row, self.delay), self.first, build.load(self.place))

    def release(self) -> None:
        self._call("free", ir.VoidType(), self.memory)

    def _call(self, name: str, result: Any, argument: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [argument])


def hold(builder: Any, first: Any, delay: int, rows: Any) -> Register:
    return Register(builder, first) if delay == 1 else Ring(builder, first, delay, rows)
