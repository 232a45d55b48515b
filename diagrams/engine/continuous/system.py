"""The continuous part of a diagram, as one system `dy/dt = f(t, y)` with all states in one vector."""

from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.calls import TIME, Call, Slots, evaluate
from stillwave.diagrams.engine.program import Program
from stillwave.solvers.checks import Array

Rates = Callable[[float, Array], Array]
_NUDGE = 1e-7
_POWER_ROUNDS = 6
_SETTLING_ROUNDS = 2


@attrs.frozen(eq=False)
class Part:
    """One block's share of the vector. `entries` are those of its state that it holds, or None for all of them."""

    name: str
    slot: int
    shape: tuple[int, ...]
    place: slice
    entries: NDArray[np.intp] | None


class ContinuousSystem:
    """derivatives: the calls that give the rates. feeding: the signals that those read."""

    def __init__(self, program: Program) -> None:
        self.parts: list[Part] = []
        self.derivatives: list[Call] = []
        self.size = 0
        for name, behaviour in program.behaviours.items():
            if behaviour.derivative:
                shape = np.shape(behaviour.initial)
                call = program.state_call(name, behaviour.derivative)
                self.derivatives.append(attrs.evolve(call, shape=shape, name=f"the rate of {name}"))
                self._add_part(name, call.slot, shape, behaviour.discrete)
        self.feeding = program.feeding(part.name for part in self.parts)

    def _add_part(self, name: str, slot: int, shape: tuple[int, ...], discrete: Sequence[int]) -> None:
        entries = np.delete(np.arange(np.prod(shape, dtype=int)), list(discrete))
        place = slice(self.size, self.size + len(entries))
        self.parts.append(Part(name, slot, shape, place, entries if len(discrete) else None))
        self.size = place.stop

    def read(self, slots: Slots) -> Array:
        """The vector y."""
        vector = np.empty(self.size)
        for part in self.parts:
            value = slots[part.slot]
            if part.entries is not None:
                value = np.ravel(value)[part.entries]
            vector[part.place] = np.ravel(value) if len(part.shape) > 1 else value
        return vector

    def view(self, slots: Slots, time: float, vector: Array, calls: Iterable[Call]) -> Slots:
        """A copy of `slots` at this time and state, with `calls` worked out again."""
        view = slots.copy()
        view[TIME] = time
        vector = vector.copy()
        for part in self.parts:
            if part.entries is not None:
                state = np.array(slots[part.slot], dtype=float)
                state.flat[part.entries] = vector[part.place]
                view[part.slot] = state if part.shape else float(state)
            elif part.shape:
                view[part.slot] = vector[part.place].reshape(part.shape)
            else:
                view[part.slot] = vector.item(part.place.start)
        evaluate(calls, view)
        return view

    def rates(self, slots: Slots, time: float, vector: Array, calls: Iterable[Call] | None = None) -> Array:
        """f(t, y), with the sampled signals as they are in `slots`."""
        view = self.view(slots, time, vector, self.feeding if calls is None else calls)
        # Each rate overwrites its own state, which no other block's derivative reads.
        evaluate(self.derivatives, view)
        return self.read(view)

    def owner(self, entry: int) -> str:
        """The block that an entry of the vector belongs to."""
        return next(part.name for part in self.parts if entry < part.place.stop)


def spectral_radius(rates: Rates, time: float, vector: Array, scales: Array) -> float:
    """The size of the Jacobian's largest eigenvalue, roughly, by the power method on differences.

    scales: each state's usual size. The mean growth over an even number of rounds also suits a complex pair.
    """
    nudges = _NUDGE * scales
    here = rates(time, vector)
    direction = np.cos(np.arange(1.0, len(vector) + 1))  # any that favours no mode
    growths = []
    for _ in range(_POWER_ROUNDS):
        direction = (rates(time, vector + nudges * direction) - here) / nudges
        growth = float(np.abs(direction).max())
        if not 0 < growth < np.inf:
            return 0.0
        growths.append(growth)
        direction /= growth
    return float(np.exp(np.mean(np.log(growths[_SETTLING_ROUNDS:]))))
