"""The receding horizon: at each decision, set the model up from the road's state, and improve the last plan."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.finite_volume import cells_of
from stillwave.solvers.traffic.inlets import inlet_of
from stillwave.solvers.traffic.laws import Stretching
from stillwave.solvers.traffic.planning.decision import Decision, Given, Moves
from stillwave.solvers.traffic.planning.forecast import Model, P, V
from stillwave.solvers.traffic.planning.learning import Lesson, corrected, with_slopes
from stillwave.solvers.traffic.planning.levers import Advice, Gantries, Meter
from stillwave.solvers.traffic.planning.outlook import Outlook, Trial
from stillwave.solvers.traffic.planning.sign_search import better_signs
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import AREA, FREE_SPEED, JAM, RHO, class_table, curves_in

_MOST_COURANT = 1.4  # the scheme's shortest waves grow from 1.5 on
_REFINEMENTS = (1.0, 1.4, 2.0, 4.0)  # of the usual step, where the traffic needs them
_FORESIGHT_REFINEMENT = 2.0  # for the short forecast that it learns from, which gets one try
_BROKEN = 1e6  # no density or speed in SI units comes near this, and no slope of one
_MOST_MISFIT = 0.2  # full waves on the right model leave about a quarter of this
_MOST_OVER = 1.2  # times the jam's occupancy and the free speed: a state beyond is an observer's error


@attrs.frozen(eq=False, slots=False)
class RecedingHorizon:
    """Plans `steps` of the length `dt` ahead, on some `cells`, with orders at the positions `nodes`."""

    road: Freeway
    meter: Meter | None
    actuator: Advice | Gantries | None
    cells: int
    nodes: Array
    dt: float
    steps: int
    effort: float
    iterations: int
    warn: Callable[[str], None]

    @functools.cached_property
    def _classes(self) -> Array:
        return class_table(self.road)

    @functools.cached_property
    def _correctable_road(self) -> Freeway:
        classes = [attrs.evolve(each, law=Stretching(each._curve)) for each in self.road.classes]
        return attrs.evolve(self.road, classes=classes)

    def idle(self) -> Moves:
        """The moves that ask nothing."""
        horizon = self.steps * self.dt
        commands = np.zeros(self.meter.schedule.rows(horizon) if self.meter else 0)
        if self.actuator is None:
            return Moves(commands, np.zeros(0))
        rows = self.actuator.schedule.rows(horizon)
        if isinstance(self.actuator, Gantries):
            return Moves(commands, np.full((rows, len(self.actuator.places)), float(self.actuator.rules.highest)))
        return Moves(commands, np.tile(self._classes[FREE_SPEED, :, None], (rows, 1, len(self.nodes))))

    def planned(self, t: float, state: Array, moves: Moves, given: Given, lesson: Lesson) -> Moves:
        """From z [channel, cell], and the `moves` that were planned before."""
        if lesson.misfit > _MOST_MISFIT:
            self.warn(
                f"its model does not describe this traffic. While the speeds that it foresees are over "
                f"{100 * _MOST_MISFIT:.0f} % out, it asks nothing. Calibrate its road, check any observer that "
                "feeds it, or use a law with no model: harmonise or ALINEA."
            )
            return self._released(moves)
        for refinement in _REFINEMENTS:
            steps = math.ceil(self.steps * refinement)
            decision = self.decision(t, state, given, lesson.corrections, self.steps * self.dt, steps)
            feasible = decision.within_storage(moves)
            trial = decision.tried(feasible)
            if _is_stable(trial, decision.outlook.model):
                return self._improved(decision, feasible, trial, lesson.surprise)
        self.warn(
            "its model of the road broke down, and at such times it asks nothing. The traffic is far from what its "
            "road describes: check the classes' jam_occupancy, exponent and law."
        )
        return self._released(moves)

    def foreseen(self, t: float, state: Array, moves: Moves, given: Given, corrections: Array) -> Array:
        """z at the next decision, and its slopes by the corrections. All is zero if the model breaks down."""
        span = min(lever.schedule.next_after(t) for lever in (self.meter, self.actuator) if lever) - t
        steps = math.ceil(_FORESIGHT_REFINEMENT * span / self.dt)

        def foresee(corrections: Array) -> Array:
            last = self.decision(t, state, given, corrections, span, steps).tried(moves).forecast.stages[-1]
            return np.stack([last[RHO], last[V]], axis=1).reshape(state.shape)

        with np.errstate(over="ignore", invalid="ignore"):
            foreseen = with_slopes(foresee, corrections)
        return foreseen if np.abs(foreseen).max() < _BROKEN else np.zeros(foreseen.shape)

    def decision(self, t: float, state: Array, given: Given, corrections: Array, span: float, steps: int) -> Decision:
        road = corrected(self._correctable_road, corrections)
        model = Model(class_table(road), inlet_of(road), road.length / self.cells, span / steps)
        outlook = Outlook(model, cells_of(state, model.classes), steps, self.effort)
        return Decision(t, outlook, self.meter, self.actuator, given)

    def physical(self, state: Array) -> Array:
        """The nearest z that the model can start from."""
        state = state.clip(min=0)
        fullest = _MOST_OVER * self._classes[JAM].max()
        state[::2] *= fullest / np.maximum(self._classes[AREA] @ state[::2], fullest)
        state[1::2] = state[1::2].clip(max=_MOST_OVER * self._classes[FREE_SPEED, :, None])
        return state

    def _improved(self, decision: Decision, moves: Moves, trial: Trial, surprise: Array) -> Moves:
        if isinstance(self.actuator, Gantries) and self.actuator.schedule.is_due(decision.t):
            moves, trial = better_signs(decision, self.actuator, moves, trial, math.ceil(self.iterations / 2))
        return decision.within_storage(decision.improved(moves, trial, surprise, self.iterations))

    def _released(self, moves: Moves) -> Moves:
        """What was sent, and then nothing."""
        idle = self.idle()
        if self.meter:
            sent = self.meter.schedule.sent
            idle.commands[:sent] = moves.commands[:sent]
        if self.actuator:
            sent = self.actuator.schedule.sent
            idle.orders[:sent] = moves.orders[:sent]
            if isinstance(self.actuator, Gantries):
                idle.orders[sent:] = self.actuator.nearest_allowed(idle.orders[sent:], idle.orders[sent - 1])
        return idle


def _is_stable(trial: Trial, model: Model) -> bool:
    """Whether the steps were short enough for the quickest vehicles and the pressure that spreads against them."""
    if math.isinf(trial.cost):
        return False
    stages = trial.forecast.stages[::2]
    covered = model.classes[AREA, :, None] * stages[:, RHO].clip(min=np.finfo(float).eps)
    occupancy = covered.sum(axis=1)
    laws = zip(curves_in(model.classes), model.classes[JAM], strict=True)
    exponents = np.stack([curve.exponent_at(occupancy / jam) for curve, jam in laws], axis=1)
    spreading = (exponents * stages[:, P] * covered).sum(axis=1) / occupancy
    fastest = (stages[:, V].max(axis=1) + spreading).max()
    return bool(fastest * model.dt < _MOST_COURANT * model.dx)
