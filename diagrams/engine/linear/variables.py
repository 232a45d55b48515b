"""The numbers in a run's slots, laid out as one vector."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.calls import Slots
from stillwave.diagrams.engine.states import is_record
from stillwave.solvers.checks import Array

Kind = Literal["continuous", "sampled", "held", "input"]
Indices = NDArray[np.intp]


def is_numeric(value: Any) -> bool:
    """Whether a state is made of numbers and arrays of them, and so has a fixed size."""
    if isinstance(value, tuple | list):
        return all(map(is_numeric, value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, float | int | np.number)


def flattened(value: Any) -> Array:
    """All its numbers in a row."""
    if isinstance(value, tuple | list):
        return np.concatenate([np.zeros(0), *map(flattened, value)])
    return np.array(value, dtype=float).ravel()


def _refilled(template: Any, numbers: Array) -> Any:
    """`numbers`, in the form of `template`."""
    if isinstance(template, tuple | list):
        edges = np.cumsum([len(flattened(part)) for part in template])
        parts = list(map(_refilled, template, np.split(numbers, edges)))
        kind: Any = type(template)
        return kind._make(parts) if is_record(template) else kind(parts)
    return numbers.reshape(template.shape) if np.ndim(template) else float(numbers[0])


@attrs.frozen(eq=False)
class Variable:
    """kind: "continuous" or "sampled" for a state, "held" for a sampled block's output, or "input".

    entries: those numbers of the slot that are in the vector, at `place`.
    """

    name: str
    kind: Kind
    slot: int
    entries: Indices
    place: slice

    def read(self, slots: Slots) -> Array:
        return flattened(slots[self.slot])[self.entries]

    def write(self, slots: Slots, values: Array) -> None:
        numbers = flattened(slots[self.slot])
        numbers[self.entries] = values
        slots[self.slot] = _refilled(slots[self.slot], numbers)


class Variables:
    def __init__(self) -> None:
        self.size = 0
        self._all: list[Variable] = []

    def __iter__(self) -> Iterator[Variable]:
        return iter(self._all)

    def add(self, name: str, kind: Kind, slot: int, count: int, left_out: Sequence[int] = ()) -> None:
        entries = np.delete(np.arange(count), list(left_out))
        place = slice(self.size, self.size + len(entries))
        self._all.append(Variable(name, kind, slot, entries, place))
        self.size = place.stop

    def read(self, slots: Slots) -> Array:
        return np.concatenate([np.zeros(0), *(variable.read(slots) for variable in self)])

    def written(self, slots: Slots, vector: Array) -> Slots:
        slots = slots.copy()
        for variable in self:
            variable.write(slots, vector[variable.place])
        return slots

    def of_kind(self, *kinds: Kind) -> Indices:
        return self.places(variable for variable in self if variable.kind in kinds)

    def states(self) -> Indices:
        return self.of_kind("continuous", "sampled")

    def places(self, variables: Iterable[Variable]) -> Indices:
        """Where their numbers are in the vector."""
        indices: list[int] = []
        for variable in variables:
            indices += range(variable.place.start, variable.place.stop)
        return np.array(indices, dtype=int)

    def at(self, index: int) -> Variable:
        return next(variable for variable in self if index < variable.place.stop)
