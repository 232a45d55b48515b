"""What the equations say about a road, before any meter is chosen."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from stillwave.blocks import BacksteppingController
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.reports.runs import caveat_line
from stillwave.diagrams.traffic.reports.tables import aligned, number
from stillwave.diagrams.traffic.scenarios.checked import is_users
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.laplace import Complex
from stillwave.solvers.hyperbolic.stability import delay_margin, unstable_poles
from stillwave.solvers.traffic.likeness import nearest_in_speed
from stillwave.solvers.traffic.riemann import dispersion, riemann_form
from stillwave.solvers.traffic.road import Freeway

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WAVELENGTHS = np.geomspace(10, 1e5, 200)  # m
_NO_GROWTH = 1e-9  # 1/s; what rounding leaves
_USUAL_RANGE = (1800 - 240) / 3600 / 2  # either side of the middle of a usual meter's rates
_NEARLY_ONE_SPEED = 0.01  # relative
_LINE_WIDTH = 100


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """What `analyze` finds out about a road. Print it for plain words.

    On a free-flowing road no wave runs upstream, so there are no poles, and the last three attributes are None.

    Attributes:
        road: The road that was analysed.
        meter_limits: The least and the greatest :math:`U` that the scenario's meter can apply, in veh/s; infinite
            where it has no limit.
        fastest_growth: The greatest growth rate, in 1/s, of any wave from 10 m to 100 km long on an endless road.
        caveats: The scenario's own, such as what its calibration had to assume.
        cancellation: The share of the outlet's reflection that the scenario's controller cancels. The delay margin
            and the peak command are for this share.
        unstable_poles: The section's poles without control that have a positive real part, as complex numbers in 1/s.
            Of a conjugate pair, only the one above the real axis is listed.
        searched_up_to: The frequency in rad/s above which there may be more unstable poles; None if there are none.
        delay_margin: The least delay in s that makes backstepping state feedback unstable. It is 0 if any delay does,
            and infinite if none does.
        peak_command: The largest :math:`|U|`, in veh/s, that state feedback asks for from the scenario's initial
            state; None if that could not be simulated.

    Example:
        At a tenth of its density, the one-class road flows freely.

        >>> from stillwave.diagrams import analyze, load_scenario
        >>> analysis = analyze(load_scenario("one-class", {"classes.cars.density": "12 veh/km"}))
        >>> print(analysis)
        class  density (veh/km)  speed (km/h)
        cars               12.0         133.2
        <BLANKLINE>
        The road is free-flowing: its Froude number is 0.081.
        Waves travel at 122.4, 133.2 km/h.
        The traffic is string stable: it does not amplify waves by itself.
        No wave runs upstream, so a meter at the outlet cannot act on it.
        >>> analysis.delay_margin is None
        True
    """

    road: Freeway
    meter_limits: tuple[float, float]
    fastest_growth: float
    caveats: tuple[str, ...] = ()
    cancellation: float = 1.0
    unstable_poles: Complex = attrs.Factory(lambda: np.zeros(0, dtype=complex))
    searched_up_to: float | None = None
    delay_margin: float | None = None
    peak_command: float | None = None

    @property
    def string_stable(self) -> bool:
        """Whether no wave grows on an endless road, so that the traffic does not amplify waves by itself."""
        return self.fastest_growth < _NO_GROWTH

    def to_dict(self) -> dict[str, Any]:
        """The findings as plain values in SI units, as `stillwave analyze --json` prints them.

        Returns:
            The road's `speeds`, `froude`, `congested` and `settling_time` (None on a free-flowing road); and
            `string_stable`, `unstable_poles` (pairs of real and imaginary part), `searched_up_to`, `delay_margin`,
            `peak_command` and `caveats`. JSON has no infinity, so a margin without end is None.
        """
        road = self.road
        return {
            "speeds": road.speeds.tolist(),
            "froude": road.froude,
            "congested": road.congested,
            "settling_time": road.settling_time if road.congested else None,
            "string_stable": self.string_stable,
            "unstable_poles": [[pole.real, pole.imag] for pole in self.unstable_poles.tolist()],
            "searched_up_to": self.searched_up_to,
            "delay_margin": None if self.delay_margin == math.inf else self.delay_margin,
            "peak_command": self.peak_command,
            "caveats": list(self.caveats),
        }

    def plot(self) -> "Figure":
        """A figure of the dispersion relation and, on a congested road, poles, frequency response and loop gain."""
        from stillwave.diagrams.traffic.reports.spectra import congested_road_figure, free_road_figure

        if not self.road.congested:
            return free_road_figure(self.road, _WAVELENGTHS, self.string_stable)
        return congested_road_figure(
            self.road,
            _WAVELENGTHS,
            self.string_stable,
            unstable_poles=self.unstable_poles,
            searched_up_to=self.searched_up_to,
            cancellation=self.cancellation,
            delay_margin=self.delay_margin or 0.0,
        )

    def __str__(self) -> str:
        road = self.road
        regime = "congested" if road.congested else "free-flowing"
        speeds = ", ".join(f"{3.6 * speed:.1f}" for speed in road.speeds)
        sentences = [
            f"The road is {regime}: its Froude number is {road.froude:.3f}.",
            f"Waves travel at {speeds} km/h.",
            self._about_growth(),
        ]
        if road.congested:
            sentences += [
                self._about_poles(),
                f"Backstepping can clear it in t_F = {road.settling_time:.1f} s.",
                self._about_delay(),
                self._about_the_meter(),
                *self._about_like_classes(),
            ]
        else:
            sentences.append("No wave runs upstream, so a meter at the outlet cannot act on it.")
        sentences += map(caveat_line, self.caveats)
        paragraphs = [textwrap.fill(sentence, _LINE_WIDTH) for sentence in sentences]
        return "\n".join([_class_table(road), "", *paragraphs])

    def _about_growth(self) -> str:
        if self.string_stable:
            return "The traffic is string stable: it does not amplify waves by itself."
        return f"The traffic is not string stable: by itself it doubles waves in {_doubling(self.fastest_growth)}."

    def _about_like_classes(self) -> list[str]:
        pair = nearest_in_speed(self.road)
        if pair is None or pair.gap > _NEARLY_ONE_SPEED:
            return []
        return [
            f"The speeds of {pair.first.name} and {pair.second.name} differ by only {100 * pair.gap:.2g} %, so their "
            f"waves are hard to tell apart, and an observer at the outlet may overshoot by far. {pair.mend}"
        ]

    def _about_poles(self) -> str:
        caveat = f" below {self.searched_up_to:.2g} rad/s, and there may be more above" if self.searched_up_to else ""
        if not len(self.unstable_poles):
            return f"Without control, the section has no unstable pole{caveat}."
        pairs = np.count_nonzero(self.unstable_poles.imag)
        real = len(self.unstable_poles) - pairs
        counted = f"{pairs} pairs of poles"
        if real:
            counted += f" and {real} real ones"
        worst = max(self.unstable_poles.tolist(), key=lambda pole: pole.real)
        swing = f" swings every {2 * math.pi / worst.imag:.0f} s and" if worst.imag else ""
        return (
            f"Without control it is unstable, with {counted} in the right half plane{caveat}. "
            f"The worst wave{swing} doubles in {_doubling(worst.real)}."
        )

    def _about_delay(self) -> str:
        if self.delay_margin == math.inf:
            return "No delay makes that loop unstable."
        if not self.delay_margin:
            return "That loop has no delay margin: in theory any delay makes it unstable. Use the predictor."
        return f"Its delay margin is {self.delay_margin:.2f} s; for a slower meter, use the predictor."

    def _about_the_meter(self) -> str:
        if self.peak_command is None:
            return "Its command could not be simulated on this road."
        least, greatest = self.meter_limits
        room = min(-least, greatest)
        meter = "this meter"
        if room == math.inf:
            room = _USUAL_RANGE
            meter = "a usual meter (240 to 1,800 veh/h)"
        verdict = "within" if self.peak_command <= room else "beyond"
        return (
            f"From the initial state it asks for up to {number(3600 * self.peak_command)} veh/h either way, "
            f"{verdict} the {number(3600 * room)} veh/h that {meter} has."
        )


def analyze(scenario: Scenario | PathLike) -> Analysis:
    r"""Explain a scenario's road: its regime, its waves, its unstable poles and its delay margin.

    All of that comes from the linearised PDE itself, with no grid. Only the peak command comes from a simulation: of
    backstepping state feedback with an ideal meter, from the scenario's initial state, for :math:`1.1\,t_F`. Of the
    scenario's controller only `cancellation` is used, and of its meter only the limits.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a built-in name such as "paper".

    Returns:
        The findings. Print them, or use `to_dict` or `plot`.

    Example:
        At 40 veh/km these cars drive at 30 m/s under a pressure of 10 m/s. Their second wave runs at 30 - 10 m/s, which
        is still downstream.

        >>> from stillwave.diagrams import analyze, load_scenario
        >>> scenario = load_scenario("one-class", {"classes.cars.density": "40 veh/km"})
        >>> found = analyze(scenario).to_dict()
        >>> [round(speed, 6) for speed in found["speeds"]]
        [20.0, 30.0]
        >>> found["congested"]
        False
    """
    scenario = as_scenario(scenario)
    road = scenario.road
    fastest_growth = float(dispersion(road, _WAVELENGTHS).real.max())
    basics = Analysis(
        road=road, meter_limits=scenario._meter_limits, fastest_growth=fastest_growth, caveats=scenario.caveats
    )
    if not road.congested:
        return basics
    system = riemann_form(road).system
    cancellation = _cancellation(scenario)
    poles, searched_up_to = unstable_poles(system)
    return attrs.evolve(
        basics,
        cancellation=cancellation,
        unstable_poles=poles,
        searched_up_to=searched_up_to,
        delay_margin=delay_margin(system, cancellation),
        peak_command=_peak_command(scenario, cancellation),
    )


def _cancellation(scenario: Scenario) -> float:
    """The scenario's key, which ours keep even while it is idle; or that of the user's backstepping block."""
    if is_users(scenario._checked.recipes["controller"]):
        block = scenario._parts.by_table["controller"].block
        return block.cancellation if isinstance(block, BacksteppingController) else 1.0
    controller = scenario.tables.get("controller", {})
    return parse_quantity("controller.cancellation", controller.get("cancellation", 1.0), "")


def _peak_command(scenario: Scenario, cancellation: float) -> float | None:
    """Of the plain loop: every table but the road's and the initial state's is put back to its default."""
    changes: dict[str, Any] = dict.fromkeys(scenario.tables.keys() - {"road", "classes", "initial"}, None)
    changes["controller"] = {"cancellation": cancellation}
    changes["run"] = {"duration": f"{1.1 * scenario.road.settling_time} s", "frames": 1}
    try:
        with quietly():
            command = scenario.changed(changes).run()["controller.command"]
    except (InputError, SimulationError):
        return None
    return float(np.abs(command.values).max())


def _class_table(road: Freeway) -> str:
    rows = [["class", "density (veh/km)", "speed (km/h)"]]
    for vehicles, speed in zip(road.classes, road.equilibrium[1::2], strict=True):
        rows.append([vehicles.name, f"{1000 * vehicles.density:.1f}", f"{3.6 * speed:.1f}"])
    return aligned(rows)


def _doubling(rate: float) -> str:
    return f"{number(math.log(2) / rate)} s"
