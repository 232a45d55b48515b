"""What a plan for the road costs, and how that changes with it.

    J = < ((v - mean v) / v*)^2 > + < (flow held up at each end / q*)^2 > + effort (< braking^2 > + < (U / q*)^2 >)

`< >` is a mean over the horizon, the road and the classes. `mean v` is each place's own mean over the horizon, so any
steady state is as good as z*. In that first term the weight grows evenly with time: what is left of a wave at the end
outlasts the horizon. `braking` is the share of v* that an order would take off a class's speed for good.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.planning.adjoint import slopes_by_drive
from stillwave.solvers.traffic.planning.forecast import FLOW, INLET, OUTLET, Drive, Forecast, Model, V
from stillwave.solvers.traffic.table import DENSITY, RATE, RELAXATION, SPEED, TARGET, W

PLANNED = 0  # the actuator in `braking` whose orders are planned, and charged for


class Slopes(NamedTuple):
    """J's slopes by each step's U [step], and by its planned TARGET and any added acceleration [step, class, cell]."""

    by_outflow: Array
    by_target: Array
    by_acceleration: Array


class _Gaps(NamedTuple):
    """What J squares. waves, braking: shaped [step, class, cell]. held_up: [step, end]. outflow: [step]."""

    waves: Array
    braking: Array
    held_up: Array
    outflow: Array


class Trial(NamedTuple):
    """A drive, what comes of it, and its J, which is infinite if the forecast broke down."""

    drive: Drive
    forecast: Forecast
    gaps: _Gaps
    cost: float

    @property
    def speeds(self) -> Array:
        """In the middle of each step, shaped [step, class, cell]."""
        return self.forecast.stages[1::2, V]


def hold_of(rate: Array, classes: Array) -> Array:
    """The share of its excess speed that a class loses for good, when it brakes at `rate` [..., class, x]."""
    return np.asarray(rate / (rate + 1 / classes[RELAXATION, :, None]))


@attrs.frozen(eq=False)
class Outlook:
    """The road from the cells `start` on, for some `steps` of a model."""

    model: Model
    start: Array
    steps: int
    effort: float

    @property
    def _usual_speeds(self) -> Array:
        return self.model.classes[SPEED, :, None]

    @property
    def usual_flow(self) -> float:
        return float(self.model.classes[DENSITY] @ self.model.classes[SPEED])

    @property
    def _lateness(self) -> Array:
        """The steps' weights, whose mean is 1."""
        return (2 * np.arange(self.steps) + 1) / self.steps

    def tried(self, drive: Drive) -> Trial:
        forecast = self.model.forecast(self.start, drive)
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = self._gaps(drive, forecast)
            waviness = self._lateness @ np.mean(gaps.waves**2, axis=(1, 2)) / self.steps
            lost_flow = np.sum(gaps.held_up**2) / self.steps
            work = np.mean(gaps.braking**2) + np.mean(gaps.outflow**2)
            cost = float(waviness + lost_flow + self.effort * work)
        return Trial(drive, forecast, gaps, cost if math.isfinite(cost) else math.inf)

    def slopes(self, trial: Trial) -> Slopes:
        drive, forecast, gaps, _ = trial
        # J is least about the mean speed, so that mean's own change adds nothing.
        by_waves = 2 * self._lateness[:, None, None] * gaps.waves / (gaps.waves.size * self._usual_speeds)
        by_excess = 2 * self.effort * gaps.braking / gaps.braking.size * self._braking_per_excess(drive)
        by_held_up = 2 * gaps.held_up / (self.steps * self.usual_flow)
        by_work = 2 * self.effort * gaps.outflow / (self.steps * self.usual_flow)

        by_stages = np.zeros(forecast.stages.shape)
        by_stages[1::2, V] = by_waves + by_excess
        by_ends = np.zeros(forecast.ends.shape)
        by_ends[:, :, FLOW] = -by_held_up[:, :, None]
        through_the_road = slopes_by_drive(self.model, drive, forecast, by_stages, by_ends)
        return Slopes(
            by_outflow=through_the_road.outflow + by_held_up[:, OUTLET] + by_work,
            by_target=through_the_road.braking[:, PLANNED, TARGET] - by_excess,
            by_acceleration=self.model.dt * by_stages[2::2, W],
        )

    def _gaps(self, drive: Drive, forecast: Forecast) -> _Gaps:
        speeds = forecast.stages[1::2, V]
        mean_speeds = np.einsum("s,sij->ij", self._lateness / self.steps, speeds)
        excess = np.maximum(speeds - drive.braking[:, PLANNED, TARGET], 0.0)
        outflow = drive.outflow / self.usual_flow

        asked = np.empty((self.steps, 2))
        asked[:, INLET] = 1.0
        asked[:, OUTLET] = 1.0 + outflow
        passed = forecast.ends[:, :, FLOW].sum(axis=2) / self.usual_flow
        return _Gaps(
            waves=(speeds - mean_speeds) / self._usual_speeds,
            braking=excess * self._braking_per_excess(drive),
            held_up=np.maximum(asked - passed, 0.0),
            outflow=outflow,
        )

    def _braking_per_excess(self, drive: Drive) -> Array:
        return hold_of(drive.braking[:, PLANNED, RATE], self.model.classes) / self._usual_speeds
