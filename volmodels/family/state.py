"""What a model carries from one observation to the next.

A state is a list of numbers. An entry may also be a queue: a tuple of past values, oldest first. A step may
read a queue's oldest value alone, and must `push` once.
"""

from collections.abc import Callable

from volmodels.engine.expression import Value

State = list[Value]
Queue = tuple[Value, ...]


def push(queue: Queue, value: Value) -> Queue:
    return (*queue[1:], value)


def map_state(f: Callable[[Value], Value], state: State) -> State:
    return [tuple(map(f, entry)) if isinstance(entry, tuple) else f(entry) for entry in state]


def flatten(state: State) -> list[Value]:
    return [x for entry in state for x in (entry if isinstance(entry, tuple) else [entry])]
