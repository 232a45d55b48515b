"""An observer for any set of detectors."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.sensors import repeated
from stillwave.blocks.traffic.signals import FLOW_CHANGE, LOOP_READING, reading_type, waves_type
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


@attrs.frozen(eq=False)
class KalmanObserver(Block):
    """A time-varying Kalman filter on the linear model, for a `PointSensor` or a `LoopDetector` at any positions.

    It learns the positions, period, averaging and delay from the wire, and skips missing readings. The three spreads
    are standard deviations as shares of the equilibrium: `measurement_noise` of a reading, `initial_spread` of the
    start, and `process_noise` of what the model misses in one second. The last two are smooth over `correlation`,
    a share of the road's length. The estimate has `cells` cells, by default the plant's; the covariance, whose cost
    grows with the cube of its size, has `covariance_cells`.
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
    waves = Output(needs=())

    def __attrs_post_init__(self) -> None:
        require_dense(riemann_form(self.road).system.size * (self.covariance_cells + 1))

    @property
    def _ends(self) -> ObserverEnds:
        return ObserverEnds("outlet", measured=None)

    def _grids(self, reading: SignalType) -> tuple[Discretisation, Discretisation]:
        """Those of the estimate and of the covariance."""
        system, cells = riemann_form(self.road).system, self.cells or len(reading.grid or ()) - 1
        return Discretisation(system, cells), Discretisation(system, min(cells, self.covariance_cells))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        given = inputs["measurement"]
        require_whole_length(self.road.length, given)
        wanted = repeated(
            LOOP_READING if given.quantity == LOOP_READING.quantity else reading_type(self), given.positions or (0.0,)
        )
        if given.conflict(wanted):
            raise InputError(f"it needs a PointSensor or a LoopDetector on this road, but gets {given}.")
        return {"waves": waves_type(self, self._grids(given)[0].x if self.cells or given.grid else None)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        period = (inputs["measurement"].sampling or (0.0,))[0]
        return Timing(max_step=min(self._grids(inputs["measurement"])[0].stable_step, period or np.inf))

    def behaviour(self, setup: Setup) -> Behaviour:
        reading, shape = setup.inputs["measurement"], setup.outputs["waves"].shape
        if reading.positions is None:
            raise InputError("KalmanObserver needs to know where its readings were taken. Wire it to a sensor.")
        (fine, coarse), sampling = self._grids(reading), reading.sampling or (0.0, 0.0, 0.0)
        announce_run(setup, fine.system.size, fine.cells)
        stride = max(1, int(min(sampling[0] or np.inf, self.road.settling_time / _CORRECTIONS) / setup.step + 1e-9))
        interval, step, x, coarse_x = stride * setup.step, fine.plant_step(setup.step), fine.x, coarse.x
        model, spread, (at_rest, probe) = (
            SampledModel(coarse, interval, 0.0),
            self._spread(coarse_x),
            self._probe(reading, x),
        )
        kalman = KalmanFilter(
            transition=np.linalg.matrix_power(model.a.toarray(), model.substeps),
            disturbance=self.process_noise**2 * interval * spread,
            probe=self._probe(reading, coarse_x)[1],
            variances=(self.measurement_noise * at_rest) ** 2,
            interval=interval,
            sampling=sampling,
        )
        require_dense(kalman.size)
        if setup.surroundings and self.covariance_cells > _USUAL_COVARIANCE_CELLS:
            seconds = dense_seconds(kalman.size, 2 * setup.surroundings.until / interval)
            task = f"carrying the covariance of {kalman.size:,} states"
            announce(setup.warn, seconds, task, "Half the covariance_cells take an eighth of that.")

        def update(t: float, known: tuple[Array, Belief], measurement: Array, outflow: float) -> tuple[Array, Belief]:
            (waves, belief), (count, rest) = known, divmod(round(t / setup.step), stride)
            if not rest:
                correction, belief = kalman(count, belief, probe @ waves, measurement - at_rest)
                waves = waves + interpolate(correction.reshape(shape[0], -1), coarse_x, x).ravel()
            return step(waves, outflow), belief

        return Behaviour(
            outputs={"waves": lambda t, known: known[0].reshape(shape)},
            initial=(np.zeros(shape).ravel(), kalman.start(self.initial_spread**2 * spread)),
            update=update,
        )

    def _probe(self, reading: SignalType, x: Array) -> tuple[Array, Array]:
        """The readings at the equilibrium, and the matrix that gives their deviations from the waves."""
        at_rest, slopes = self.road.equilibrium, np.eye(len(self.road.equilibrium))
        if reading.quantity == LOOP_READING.quantity:
            at_rest, slopes = linearised_loop(self.road)
        local = slopes @ riemann_form(self.road).to_physical
        rows = [np.kron(local, linear_weights(x, position)) for position in reading.positions or ()]
        return np.tile(at_rest, len(rows)), np.vstack(rows)

    def _spread(self, x: Array) -> Array:
        """The waves' covariance when each channel of z varies by itself, by as much as its equilibrium value."""
        root, x = riemann_form(self.road).to_waves * self.road.equilibrium, x / self.road.length
        return np.kron(root @ root.T, np.exp(-0.5 * (np.subtract.outer(x, x) / self.correlation) ** 2)).astype(float)
