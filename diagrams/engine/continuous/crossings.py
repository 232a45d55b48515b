"""The blocks that declare zero crossings, and their resets at an instant."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import networkx as nx
import numpy as np

from stillwave.diagrams.engine.calls import TIME, Call, Slots, evaluate, failure
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array, InputError, finite_array

_MAX_ROUNDS = 100


@attrs.frozen(eq=False)
class Crossing:
    """One block's crossings, in one of four kinds.

    With no `reset` they only mark a bend. With one, the block `picks_branch` if it has no state of its own, is
    `continuous` if it has a derivative, and else holds a discrete state, as a relay does.
    """

    call: Call
    reset: Call | None
    picks_branch: bool
    continuous: bool

    @property
    def name(self) -> str:
        return self.call.name

    @property
    def slot(self) -> int:
        return self.call.slot

    @property
    def remembers(self) -> bool:
        """Whether a crossing that is missed changes the block's state for good."""
        return self.reset is not None and not self.picks_branch

    @property
    def makes_a_state_jump(self) -> bool:
        """Whether it resets a continuous state, as an impact or an integrator's limit does."""
        return self.reset is not None and self.continuous

    def values(self, slots: Slots) -> Array:
        try:
            given = self.call.function(*self.call.arguments(slots))
            if given is None or np.asarray(given).dtype == bool:
                raise InputError(f"they must be numbers that change sign, such as x - limit; got {given!r:.60}.")
            return np.asarray(given, dtype=float).ravel()
        except Exception as error:
            raise failure(f"the crossings of {self.name}", slots[TIME], error) from error

    def state_after(self, slots: Slots) -> Any:
        """What the reset gives. It gets a copy of the state, and so may change that."""
        assert self.reset is not None
        time, state, *inputs = self.reset.arguments(slots)
        try:
            new = self.reset.function(time, copy.deepcopy(state), *inputs)
            return _like(state, new) if self.continuous else new
        except Exception as error:
            raise failure(f"the reset of {self.name}", time, error) from error


class Trigger(NamedTuple):
    """One of a block's crossings, by its place among that block's values."""

    crossing: Crossing
    number: int


def _like(state: Any, new: Any) -> Any:
    """A continuous state that a reset has given, checked against the old one."""
    if new is None or np.shape(new) != np.shape(state):
        raise InputError(f"it must return the new state, of shape {np.shape(state)}; got {new!r:.60}.")
    checked = finite_array("the new state", new)
    return checked.copy() if np.ndim(new) else float(checked)


def crossings_of(program: Program) -> list[Crossing]:
    """In the order in which signals flow."""
    found = []
    for name, behaviour in program.behaviours.items():
        if behaviour.crossings:
            crossing = Crossing(
                call=program.state_call(name, behaviour.crossings),
                reset=program.state_call(name, behaviour.reset) if behaviour.reset else None,
                picks_branch=behaviour.reset is not None and behaviour.initial is None,
                continuous=behaviour.derivative is not None,
            )
            found.append(crossing)
    return _upstream_first(found, program) if len(found) > 1 else found


def _upstream_first(crossings: list[Crossing], program: Program) -> list[Crossing]:
    depths = {}
    for depth, ports in enumerate(nx.topological_generations(program.wiring.ports)):
        depths.update(dict.fromkeys(ports, depth))

    def deepest_input(crossing: Crossing) -> int:
        return max((depths[port] for port in program.inputs_of(crossing.name)), default=0)

    return sorted(crossings, key=deepest_input)


def apply_resets(crossings: Iterable[Crossing], outputs: Sequence[Call], slots: Slots) -> list[Crossing]:
    """Reset the blocks with a crossing below zero, until none is left. Returns those that a reset could not mend.

    Discrete states go first and one by one, so that no block acts on a signal that is about to change. Continuous
    states are then reset together, so that two of them can trade values.
    """
    remembering = [crossing for crossing in crossings if crossing.remembers]
    answered: dict[Crossing, Array] = {}  # the values for which each was last reset
    due: list[Crossing] = []
    for _ in range(_MAX_ROUNDS * len(remembering) + 1):
        values = {crossing: crossing.values(slots) for crossing in remembering}
        crossed = [crossing for crossing in remembering if (values[crossing] < 0).any()]
        due = [each for each in crossed if each not in answered or not np.array_equal(values[each], answered[each])]
        if not due:
            return crossed
        discrete = [crossing for crossing in due if not crossing.continuous]
        if discrete:
            due = discrete[:1]
        states = [crossing.state_after(slots) for crossing in due]
        for crossing, state in zip(due, states, strict=True):
            slots[crossing.slot] = state
            answered[crossing] = values[crossing]
        evaluate(outputs, slots)
    raise SimulationError(
        f"{due[0].name} resets without end at t = {slots[TIME]:.10g} s. Its reset must bring its crossings back to "
        "zero or above, and must not set itself off again through the diagram."
    )
