import attrs
import numpy as np
import pytest
from hypothesis import given

from stillwave.solvers import Freeway, InputError, controller_kernels, dispersion, riemann_form
from support import CARS, ONE_CLASS, PAPER, REFERENCE, THREE_CLASSES, TRUCKS, congested_roads


def test_the_papers_equilibrium_and_speeds():
    assert PAPER.equilibrium == pytest.approx(REFERENCE["equilibrium"], rel=1e-6)
    assert PAPER.occupancy == pytest.approx(REFERENCE["area_occupancy"], rel=1e-6)
    assert PAPER.froude == pytest.approx(REFERENCE["froude"], rel=1e-6)
    assert PAPER.speeds == pytest.approx(REFERENCE["speeds"], rel=1e-6)
    assert PAPER.settling_time == pytest.approx(REFERENCE["settling_time"], rel=1e-6)


@pytest.mark.parametrize(
    ("road", "speeds", "settling_time"),
    [
        (ONE_CLASS, [10, -20], 75),
        (THREE_CLASSES, [8.147868, 9.964887, 10.833756, 12.618465, 13.897101, -8.251006], 243.929),
        (attrs.evolve(PAPER, pressure_gain=0.8), [5.6104, 8.9807, 10.6896, -12.1626], 260.46),
        (attrs.evolve(PAPER, classes=[TRUCKS, CARS]), REFERENCE["speeds"], 237.1423),
    ],
)
def test_other_roads(road, speeds, settling_time):
    assert road.speeds == pytest.approx(speeds, rel=1e-5)
    assert road.settling_time == pytest.approx(settling_time, rel=2e-5)


def test_the_physical_feedback_gains():
    form = riemann_form(PAPER)
    kernels = controller_kernels(form.system)
    assert (-form.system.outlet @ form.to_waves[:-1])[0] == pytest.approx(REFERENCE["boundary_gain"], rel=1e-6)
    for xi, gain in REFERENCE["distributed_gain"].items():
        assert kernels(1000, float(xi))[0] @ form.to_waves == pytest.approx(gain, rel=1e-6)
    assert kernels(1000, [0, 1000])[:, 0, -1] == pytest.approx(list(REFERENCE["kernel_L11_at_outlet"].values()))


@given(congested_roads())
def test_the_riemann_form_is_the_linearised_model(road):
    def conserved_flux_source(z):
        density = z[::2]
        speed = z[1::2]
        occupancy = density @ [each.area for each in road.classes] / road.width
        carried = speed + road.pressure_gain * np.array([each.pressure(occupancy) for each in road.classes])
        pull = [
            (each.equilibrium_speed(occupancy) - v) / each.relaxation
            for each, v in zip(road.classes, speed, strict=True)
        ]
        conserved = np.concatenate([density, density * carried])
        return conserved, conserved * np.tile(speed, 2), np.concatenate([0 * density, density * pull])

    z = road.equilibrium
    columns = [np.imag(conserved_flux_source(z + 1e-30j * step)) / 1e-30 for step in np.eye(len(z))]
    by_time, by_space, source = np.moveaxis(columns, 0, -1)
    form = riemann_form(road)
    speeds = form.to_waves @ np.linalg.solve(by_time, by_space) @ form.to_physical
    coupling = form.to_waves @ np.linalg.solve(by_time, source) @ form.to_physical
    assert speeds == pytest.approx(np.diag(form.system.speeds), abs=1e-8)
    assert coupling == pytest.approx(form.system.coupling, abs=1e-9)


@given(congested_roads())
def test_the_boundaries_hold_what_they_should(road):
    form = riemann_form(road)
    flow = road.equilibrium.reshape(-1, 2)[:, ::-1].ravel()
    downstream = np.linspace(1, 2, form.system.downstream)
    assert flow @ form.to_physical @ np.append(downstream, form.system.outlet @ downstream + 0.3) == pytest.approx(0.3)
    at_inlet = form.to_physical @ np.append(form.system.inlet, 1)
    if road.inlet == "transparent":
        assert not form.system.inlet.any()
    else:
        held = [flow @ at_inlet]
        if len(road.classes) > 1:
            held += [*at_inlet[::2], *at_inlet[5::2]]
        assert held == pytest.approx(np.zeros(form.system.downstream), abs=1e-9)


def test_short_waves_travel_at_the_characteristic_speeds():
    wavelength = 0.01
    speeds = -dispersion(PAPER, wavelength).imag * wavelength / (2 * np.pi)
    assert sorted(speeds) == pytest.approx(sorted(REFERENCE["speeds"]), rel=1e-5)


def test_the_exponential_scaling_empties_the_diagonal_and_keeps_the_law():
    form = riemann_form(attrs.evolve(PAPER, pressure_gain=0.8))
    scaled = form.scaled_system()
    xi = np.linspace(0, 1000, 5)
    assert not np.diag(scaled.coupling_at(400.0)).any()
    law = controller_kernels(scaled)(1000, xi)[:, 0] * form.scaling(xi).T / form.scaling(1000.0)[-1]
    assert law == pytest.approx(controller_kernels(form.system)(1000, xi)[:, 0], rel=1e-7)


@pytest.mark.parametrize(
    "road",
    [
        attrs.evolve(PAPER, length=1e6),
        attrs.evolve(PAPER, classes=[attrs.evolve(CARS, relaxation=0.01), attrs.evolve(TRUCKS, relaxation=0.01)]),
    ],
)
def test_extreme_roads_do_not_overflow(road):
    form = riemann_form(road)
    assert form.to_waves @ form.to_physical == pytest.approx(np.eye(4), abs=1e-12)
    with pytest.raises(InputError, match="unscaled"):
        form.scaled_system()


def test_a_free_flowing_road_is_refused_with_its_froude_number():
    road = Freeway(500, 1.6, [attrs.evolve(ONE_CLASS.classes[0], density=0.04)])
    assert not road.congested
    assert road.speeds == pytest.approx([20, 30])
    assert road.crossing_time == pytest.approx(500 / 30)
    with pytest.raises(InputError, match=r"Froude number is 0\.3333"):
        riemann_form(road)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: attrs.evolve(PAPER, width=5.2), "'trucks' is jammed"),
        (lambda: riemann_form(Freeway(1e3, 4.5, [CARS, attrs.evolve(CARS, name="taxis")])), "'cars' and 'taxis'"),
        (lambda: attrs.evolve(PAPER, length=-1), "length must be above 0"),
        (lambda: attrs.evolve(CARS, relaxation=float("nan")), "relaxation must be finite"),
        (lambda: attrs.evolve(CARS, density="150"), "density must be a number in veh/m"),
        (lambda: attrs.evolve(PAPER, inlet="fixd"), "Did you mean 'fixed'"),
        (lambda: attrs.evolve(PAPER, classes=[]), "1 to 10"),
        (lambda: attrs.evolve(PAPER, classes=[CARS, CARS]), "name of their own"),
    ],
)
def test_bad_roads(make, message):
    with pytest.raises(InputError, match=message):
        make()
