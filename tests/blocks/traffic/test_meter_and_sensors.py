import numpy as np
import pytest

from stillwave.blocks import Function, LinearPlant, OpenLoop, PointSensor, RampMeter, RoadSensor
from stillwave.solvers import InputError
from support import PAPER, chained


def metered(meter, until):
    return chained(Function(lambda t: t - 1), meter).run(until)[meter.outflow]


def test_an_ideal_meter_passes_the_command_on():
    outflow = metered(RampMeter(), 2)
    assert np.array_equal(outflow.values, outflow.time - 1)


def test_the_rate_is_nominal_less_u():
    outflow = metered(RampMeter(nominal=0.25, min_rate=0.2, max_rate=0.5), 2)
    assert outflow.values == pytest.approx(np.clip(outflow.time - 1, -0.25, 0.05))


@pytest.mark.parametrize(("period", "delay"), [(0.3, 0), (None, 0.7), (0.3, 0.7), (0.5, 0.1)])
def test_period_and_delay_are_exact(period, delay):
    outflow = metered(RampMeter(period=period, delay=delay), 3)
    read_at = outflow.time - delay
    if period:
        read_at = np.floor(read_at / period + 1e-9) * period
    assert outflow.values == pytest.approx(np.where(read_at > -1e-9, read_at - 1, 0), abs=1e-12)


@pytest.mark.parametrize(
    "limits", [{"min_rate": 0.1}, {"nominal": 0.1, "min_rate": 0.2}, {"nominal": 0.3, "max_rate": 0.2}]
)
def test_limits_must_surround_a_nominal_rate(limits):
    with pytest.raises(InputError, match="nominal"):
        RampMeter(**limits)


def test_sensors_interpolate():
    plant = LinearPlant(PAPER, cells=10, initial=lambda road, x: np.outer(road.equilibrium, 1 + x / 1e4))
    point = PointSensor(333.0)
    whole = RoadSensor(cells=7)
    diagram = chained(OpenLoop(), plant, point)
    diagram.chain(plant, whole)
    result = diagram.run(0)
    assert result[point.measurement].values[0] == pytest.approx(PAPER.equilibrium * 1.0333)
    assert result[point.measurement].channels == ("cars.density", "cars.speed", "trucks.density", "trucks.speed")
    assert result[whole.measurement].values[0] == pytest.approx(np.outer(PAPER.equilibrium, np.linspace(1, 1.1, 8)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0.3}, "CFL"),
        ({"cells": 10**9}, "cells"),
        ({"scheme": "upwnd"}, "upwind"),
        ({"initial": lambda road, x: x}, "shape"),
    ],
)
def test_bad_plants(options, message):
    with pytest.raises(InputError, match=message):
        LinearPlant(PAPER, **options)
