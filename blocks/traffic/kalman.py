"""An observer for any set of detectors."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.forcing import acceleration_type, forcing_over, require_whole_road, warn_unless_told
from stillwave.blocks.traffic.orders import advised_type, posted_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, LOOP_READING, reading_type, repeated, waves_type
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.hyperbolic.effort import announce, dense_seconds
from stillwave.solvers.hyperbolic.grids import interpolate, linear_weights
from stillwave.solvers.hyperbolic.kalman import Belief, KalmanFilter
from stillwave.solvers.hyperbolic.sampled import SampledModel, require_dense
from stillwave.solvers.hyperbolic.schemes import CELLS, Discretisation
from stillwave.solvers.traffic.detection import linearised_loop
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_CORRECTIONS = 100  # in one t_F, where the sensor offers as many
_USUAL_COVARIANCE_CELLS = 60
_IDEAL_SAMPLING = (0.0, 0.0, 0.0)  # no period, averaging or delay
_ROUND_OFF = 1e-9


class Estimate(NamedTuple):
    """The observer's state: the flat waves on its own grid, and what the filter knows of their error."""

    waves: Array
    belief: Belief


class _Detectors(NamedTuple):
    """The linearised readings: `at_rest + probe @ waves`, for flat waves."""

    at_rest: Array
    probe: Array


@attrs.frozen(eq=False)
class KalmanObserver(Block):
    r"""A time-varying Kalman filter on the linear model, for a `PointSensor` or a `LoopDetector` at any positions.

    It starts at the equilibrium, and steps the linear road with the applied :math:`U`. At each reading :math:`y` it
    corrects the estimate :math:`\hat w`, of covariance :math:`P`; a sensor with no period is read about a hundred times
    in :math:`t_F`.

    .. math:: \hat w \leftarrow \hat w + P C^T (C P C^T + R_y)^{-1} (y - y^* - C \hat w)

    Here :math:`y^* + C w` is the reading, linearised about the equilibrium, and :math:`R_y` its variance. The filter
    learns the positions, period, averaging and delay from the wire's type, allows for them, and skips missing values.
    The three spreads are standard deviations, as shares of the equilibrium.

    Args:
        road: The model that it believes, which may differ from the plant's. It must be congested.
        cells: Those of the estimate's even grid, from 4 to 50,000. With None, as many as the field that the sensor
            reads.
        covariance_cells: Those of the covariance's grid, or `cells` if that is less. With n classes it has
            `2 n (covariance_cells + 1)` states, and some for readings on their way; together at most 2,000. The run's
            time grows with their cube.
        measurement_noise: The spread of a reading's error; above 0, up to 100.
        process_noise: The spread of what the model misses in one second, from 0 to 100.
        initial_spread: The spread of the road at the start, from 0 to 100.
        correlation: The share of the road's length over which the last two are smooth.
        name: Its name in a diagram; by default "observer".

    Inputs:
        measurement: A vector, in which any value may be NaN. For each position in turn it has either the absolute
            "NAME.density" in veh/m and "NAME.speed" in m/s of each class, or a loop's "flow" in veh/s, "speed" in m/s
            and "occupancy" as a fraction. Its type must carry the `positions`, and a `grid` unless `cells` is given;
            with no `sampling`, the readings count as prompt.
        outflow: A scalar in veh/s, never missing: the :math:`U` that was applied. Wire it to the meter's output, and
            not to the command.
        acceleration: Optional. As for `LinearPlant`. Wire this and the next two as the plant's are, or it warns.
        advised: Optional. The advice in force, toward which it brakes its own speeds.
        posted: Optional. The limits in force, likewise.

    Outputs:
        waves: A field [wave, x] in veh/s, on `cells + 1` even nodes: the estimate of the channels "w1" to "w2n", in
            unscaled Riemann coordinates. It depends only on earlier inputs. `InverseRiemannTransform` turns it into
            densities and speeds.

    Example:
        Three loops find a wave that the filter knew nothing of.

        >>> from stillwave.blocks import InverseRiemannTransform, KalmanObserver, LinearPlant, LoopDetector, OpenLoop
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05, periods=1))
        >>> command = OpenLoop()
        >>> observer = KalmanObserver(road)
        >>> diagram = Diagram()
        >>> diagram.chain(command, plant, LoopDetector(road, [0, 250, 500]), observer, InverseRiemannTransform(road))
        >>> diagram.connect(command.command, observer.outflow)
        >>> result = diagram.run(90)
        >>> error = abs(result["estimate.state"].values - result["plant.state"].values)
        >>> bool(error[-1].max() < 0.01 * error[0].max())
        True
    """

    road: Freeway
    cells: int | None = attrs.field(default=None, validator=CELLS)
    covariance_cells: int = attrs.field(default=_USUAL_COVARIANCE_CELLS, validator=CELLS)
    measurement_noise: float = attrs.field(default=0.01, validator=Number(above=0, at_most=100))
    process_noise: float = attrs.field(default=0.005, validator=Number(at_least=0, at_most=100))
    initial_spread: float = attrs.field(default=0.1, validator=Number(at_least=0, at_most=100))
    correlation: float = attrs.field(default=0.03, validator=Number(above=0))

    role = "observer"
    measurement = Input(SignalType(kind="vector"))
    outflow = Input(FLOW_CHANGE)
    acceleration = Input(acceleration_type, optional=True)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)
    waves = Output(needs=())

    def __attrs_post_init__(self) -> None:
        require_dense(riemann_form(self.road).system.size * (self.covariance_cells + 1))

    @property
    def _ends(self) -> ObserverEnds:
        return ObserverEnds("outlet", measured=None)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        given = inputs["measurement"]
        require_whole_length(self.road.length, given)
        require_whole_road(self.road, inputs)
        at_one_place = LOOP_READING if _is_from_loops(given) else reading_type(self)
        if given.conflict(repeated(at_one_place, given.positions or (0.0,))):
            raise InputError(f"it needs a PointSensor or a LoopDetector on this road, but gets {given}.")
        knows_its_grid = self.cells or given.grid
        return {"waves": waves_type(self, self._grid(given).x if knows_its_grid else None)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        reading = inputs["measurement"]
        return Timing(max_step=_at_most_a_period(self._grid(reading).stable_step, reading))

    def behaviour(self, setup: Setup) -> Behaviour:
        reading = setup.inputs["measurement"]
        if reading.positions is None:
            raise InputError("KalmanObserver needs to know where its readings were taken. Wire it to a sensor.")
        warn_unless_told(setup)
        fine = self._grid(reading)
        coarse = Discretisation(fine.system, min(fine.cells, self.covariance_cells))
        announce_run(setup, fine.system.size, fine.cells)
        stride = self._steps_per_correction(reading, setup.step)
        kalman = self._filter(setup, coarse, interval=stride * setup.step)
        predict = fine.plant_step(setup.step)
        force = forcing_over(setup.step, self.road, fine, setup)
        fine_x = fine.x
        coarse_x = coarse.x
        at_rest, probe = self._detectors(reading, fine_x)

        def update(t: float, estimate: Estimate, measurement: Array, outflow: float, *along: Array | None) -> Estimate:
            waves, belief = estimate
            corrections, steps_since = divmod(round(t / setup.step), stride)
            if steps_since == 0:
                correction, belief = kalman(corrections, belief, probe @ waves, measurement - at_rest)
                by_wave = correction.reshape(-1, len(coarse_x))
                waves = waves + interpolate(by_wave, coarse_x, fine_x).ravel()
            predicted = predict(waves, outflow)
            return Estimate(force(waves, predicted, *along) if force else predicted, belief)

        shape = setup.outputs["waves"].shape
        first_belief = kalman.start(self.initial_spread**2 * self._unit_covariance(coarse_x))
        return Behaviour(
            outputs={"waves": lambda t, estimate: estimate.waves.reshape(shape)},
            initial=Estimate(np.zeros(shape).ravel(), first_belief),
            update=update,
        )

    def _grid(self, reading: SignalType) -> Discretisation:
        """That of the estimate."""
        cells = self.cells or len(reading.grid or ()) - 1
        return Discretisation(riemann_form(self.road).system, cells)

    def _steps_per_correction(self, reading: SignalType, step: float) -> int:
        interval = _at_most_a_period(self.road.settling_time / _CORRECTIONS, reading)
        return max(1, math.floor(interval / step + _ROUND_OFF))

    def _filter(self, setup: Setup, grid: Discretisation, interval: float) -> KalmanFilter:
        """The filter that carries the covariance on `grid`, and corrects once in each `interval`."""
        reading = setup.inputs["measurement"]
        model = SampledModel(grid, interval, delay=0.0)
        detectors = self._detectors(reading, grid.x)
        kalman = KalmanFilter(
            transition=np.linalg.matrix_power(model.a.toarray(), model.substeps),
            disturbance=self.process_noise**2 * interval * self._unit_covariance(grid.x),
            probe=detectors.probe,
            variances=(self.measurement_noise * detectors.at_rest) ** 2,
            interval=interval,
            sampling=reading.sampling or _IDEAL_SAMPLING,
        )
        require_dense(kalman.size)
        if setup.surroundings and self.covariance_cells > _USUAL_COVARIANCE_CELLS:
            products = 2 * setup.surroundings.until / interval  # A P A' at each correction
            task = f"carrying the covariance of {kalman.size:,} states"
            mend = "Half the covariance_cells take an eighth of that."
            announce(setup.warn, dense_seconds(kalman.size, products), task, mend)
        return kalman

    def _detectors(self, reading: SignalType, x: Array) -> _Detectors:
        if _is_from_loops(reading):
            at_rest, by_state = linearised_loop(self.road)
        else:
            at_rest = self.road.equilibrium
            by_state = np.eye(len(at_rest))
        by_wave = by_state @ riemann_form(self.road).to_physical
        rows = [np.kron(by_wave, linear_weights(x, position)) for position in reading.positions or ()]
        return _Detectors(np.tile(at_rest, len(rows)), np.vstack(rows))

    def _unit_covariance(self, x: Array) -> Array:
        """The waves' covariance when each channel of z varies by itself, by as much as its equilibrium value."""
        by_relative_state = riemann_form(self.road).to_waves * self.road.equilibrium
        between_waves = by_relative_state @ by_relative_state.T
        shares = x / self.road.length
        distances = np.subtract.outer(shares, shares) / self.correlation
        between_nodes = np.exp(-0.5 * distances**2)
        return np.kron(between_waves, between_nodes).astype(float)


def _is_from_loops(reading: SignalType) -> bool:
    return reading.quantity == LOOP_READING.quantity


def _at_most_a_period(span: float, reading: SignalType) -> float:
    """`span`, shortened if need be so that no reading is passed over."""
    period, _, _ = reading.sampling or _IDEAL_SAMPLING
    return min(span, period) if period else span
