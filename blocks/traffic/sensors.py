"""Sensors: what an observer or a controller gets to see of the road."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.solvers.checks import InputError, Number
from stillwave.solvers.hyperbolic.grids import interpolate, linear_weights
from stillwave.solvers.hyperbolic.schemes import CELLS


@attrs.frozen(eq=False)
class Sensor(Block):
    """The ports of every sensor."""

    role = "sensor"
    state = Input(SignalType(kind="field"))
    measurement = Output()


@attrs.frozen(eq=False)
class PointSensor(Sensor):
    """Reads every channel at `position`, in metres from the inlet."""

    position: float = attrs.field(validator=Number("m", at_least=0))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        state = inputs["state"]
        if state.grid and self.position > state.grid[-1] * (1 + 1e-9):
            raise InputError(f"its position, {self.position:g} m, is past the road's end at {state.grid[-1]:g} m.")
        return {"measurement": attrs.evolve(state, kind="vector", position=self.position)}

    def behaviour(self, setup: Setup) -> Behaviour:
        weights = linear_weights(setup.inputs["state"].grid or (), self.position)
        return Behaviour(outputs={"measurement": lambda t, _, state: state.dot(weights)})


@attrs.frozen(eq=False)
class InletSensor(PointSensor):
    """Reads every channel at the inlet."""

    position: float = attrs.field(default=0.0, init=False)


@attrs.frozen(eq=False)
class RoadSensor(Sensor):
    """Reads the whole road, as cameras would: on the plant's grid, or on `cells` cells."""

    cells: int | None = attrs.field(default=None, validator=CELLS)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        state = inputs["state"]
        if self.cells and state.grid:
            state = attrs.evolve(state, grid=tuple(np.linspace(state.grid[0], state.grid[-1], self.cells + 1).tolist()))
        return {"measurement": state}

    def behaviour(self, setup: Setup) -> Behaviour:
        x, positions = np.array(setup.inputs["state"].grid), np.array(setup.outputs["measurement"].grid)
        return Behaviour(outputs={"measurement": lambda t, _, state: interpolate(state, x, positions)})
