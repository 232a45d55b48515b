"""From a result to its verdict. A noise floor is told from a limit cycle by going on with the noise switched off."""

import sys

import attrs
import numpy as np

from stillwave import blocks
from stillwave.blocks.traffic.sensors import Sensor
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.simulation import Simulation
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.keys import is_ours
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.calm import backlog_grows, flowing_since
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.trend import History, Trend, thinned, trend_of
from stillwave.solvers.traffic.verdict import CALM, NOT_STABILISED, Noise, Verdict, judge, long_enough

NOISE_KEY = "without_noise"  # in a result's metadata
_FINDINGS: dict[str, Noise | Trend] = {each.value: each for kind in (Noise, Trend) for each in kind}
_DEMANDS = ("plant.inflow", "plant.ramp_inflow")
_QUIET_CROSSINGS = 9
_LOOKS_PER_CROSSING = 50
_DIED_AWAY = 0.02
_RAN_AWAY = 20.0
_ROUND_OFF = 1e-14  # what interpolating between equal flows leaves


def verdict_on(road: Freeway, result: Result) -> Verdict:
    state = result["plant.state"]
    has_single_vehicles = "plant.ramp_wait" in result
    if has_single_vehicles and (since := flowing_since(state.time, state)) is not None:
        if "plant.waiting" in result and backlog_grows(result["plant.waiting"].time, result["plant.waiting"].values):
            return Verdict(NOT_STABILISED, reason="the traffic is smooth, but ever more vehicles wait outside.")
        return Verdict(CALM, since)
    demand = float(result["plant.inflow"].values[-1]) if "plant.inflow" in result else None
    noise = _FINDINGS.get(str(result.metadata.get(NOISE_KEY))) or _noise_in(result)
    return judge(road, state.time, state, noise, driven_until(result), demand)


def examine_noise(road: Freeway, loop: Diagram, finished: Simulation, result: Result) -> str:
    """What the standard loop does from the end of its run on, once its sensor's noise stops."""
    sensor = loop.blocks.get("sensor")
    state = result["plant.state"]
    # SUMO's drivers are random too, but the waves that they make are what a controller is there to damp.
    if isinstance(loop.blocks["plant"], blocks.SumoPlant):
        return Noise.ABSENT.value
    world = [block for name, block in result._blocks.items() if name.partition(".")[0] in ("plant", "sensor")]
    beyond_reach = [block for block in world if not (block is sensor and _is_our_sensor(block))]
    if any(map(_may_be_noisy, beyond_reach)):
        return Noise.POSSIBLE.value  # and nothing tells how to switch it off
    if not (isinstance(sensor, Sensor) and sensor.noise):
        return Noise.ABSENT.value
    if not long_enough(road, state.time):
        return Noise.POSSIBLE.value
    try:
        end = finished.checkpoint()
    except InputError:  # a user's block keeps its state outside the run
        return Noise.POSSIBLE.value

    # Too faint to change a reading, yet not zero: an ideal sensor has no state into which to resume.
    quiet = loop.replace(sensor, attrs.evolve(sensor, noise=sys.float_info.min, name=None))
    last_window = History.of(road, state.time, state.values).windows()[-1]
    watch = _Watch(road, floor=last_window.peak())
    until = finished.time + _QUIET_CROSSINGS * road.crossing_time
    try:
        with quietly():
            quiet.run(until, record=["meter.outflow"], frames=1, stop=watch, resume=end)
    except SimulationError:
        return Trend.GROWING.value
    except KeyboardInterrupt as interrupt:
        interrupt.__dict__["result"] = result  # the run that was asked for, not its quiet sequel
        raise
    return watch.trend().value


@attrs.define
class _Watch:
    """Looks at the road now and then, and stops the run once it has clearly left the size `floor`."""

    road: Freeway
    floor: float
    times: list[float] = attrs.Factory(list)
    states: list[Array] = attrs.Factory(list)
    sizes: list[float] = attrs.Factory(list)

    def __call__(self, simulation: Simulation) -> bool:
        if self.times and simulation.time < self.times[-1] + self.road.crossing_time / _LOOKS_PER_CROSSING:
            return False
        state = thinned(simulation["plant.state"]).copy()
        self.times.append(simulation.time)
        self.states.append(state)
        self.sizes.append(History.of(self.road, np.zeros(1), state[None]).peak())
        return self._died_away() or self._ran_away()

    def trend(self) -> Trend:
        if self._died_away():
            return Trend.FALLING
        if self._ran_away():
            return Trend.GROWING
        return trend_of(History.of(self.road, np.array(self.times), np.array(self.states)))

    def _died_away(self) -> bool:
        """For a whole crossing: a slow swing passes through the equilibrium too."""
        recent = self.sizes[-_LOOKS_PER_CROSSING:]
        return len(recent) == _LOOKS_PER_CROSSING and max(recent) < _DIED_AWAY * self.floor

    def _ran_away(self) -> bool:
        return self.sizes[-1] > _RAN_AWAY * self.floor


def _noise_in(result: Result) -> Noise:
    """Absent only if every block is known to have none. A loaded result has no blocks to ask."""
    parts = result._blocks.values()
    if parts and not any(map(_may_be_noisy, parts)):
        return Noise.ABSENT
    return Noise.POSSIBLE


def _may_be_noisy(block: blocks.Block) -> bool:
    if isinstance(block, Sensor) and block.noise:
        return True
    return not is_ours(type(block)) or isinstance(block, blocks.Noise | blocks.Function | blocks.Ode)


def _is_our_sensor(block: blocks.Block) -> bool:
    return isinstance(block, Sensor) and is_ours(type(block))


def driven_until(result: Result) -> float:
    """The last time at which the demand changed; 0 if it never did."""
    last = 0.0
    for demand in (result[name] for name in _DEMANDS if name in result):
        has_changed = np.abs(np.diff(demand.values)) > _ROUND_OFF * np.abs(demand.values[1:])
        changes = demand.time[1:][has_changed]
        last = float(changes.max(initial=last))
    return last
