"""What the equations say about a road, before any meter is chosen."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.reports.tables import aligned, number
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.laplace import Complex
from stillwave.solvers.hyperbolic.stability import delay_margin, unstable_poles
from stillwave.solvers.traffic.riemann import dispersion, riemann_form
from stillwave.solvers.traffic.road import Freeway

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WAVELENGTHS = np.geomspace(10, 1e5, 200)
_USUAL_RANGE = (1800 - 240) / 3600 / 2  # either side of the middle of a usual meter's rates


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """In SI units; print it for plain words. On a free-flowing road, what needs an upstream wave is None.

    fastest_growth: of any wave on an endless road. unstable_poles: those on or above the real axis.
    searched_up_to: the frequency above which there may be more; None if there are none.
    delay_margin: of state feedback with this `cancellation`. peak_command: its largest |U| from the initial state.
    """

    road: Freeway
    meter_limits: tuple[float, float]
    fastest_growth: float
    cancellation: float = 1.0
    unstable_poles: Complex = attrs.Factory(lambda: np.zeros(0, dtype=complex))
    searched_up_to: float | None = None
    delay_margin: float | None = None
    peak_command: float | None = None

    @property
    def string_stable(self) -> bool:
        return self.fastest_growth < 1e-9

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON, which has no infinity: a margin without end is None."""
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
        }

    def plot(self) -> "Figure":
        """The dispersion relation and, on a congested road, poles, frequency response and loop gain."""
        from stillwave.diagrams.traffic.reports.spectra import analysis_figure

        return analysis_figure(self)

    def __str__(self) -> str:
        road, rows = self.road, [["class", "density (veh/km)", "speed (km/h)"]]
        for each, speed in zip(road.classes, road.equilibrium[1::2], strict=True):
            rows.append([each.name, f"{1000 * each.density:.1f}", f"{3.6 * speed:.1f}"])
        lines = [
            f"The road is {'congested' if road.congested else 'free-flowing'}: its Froude number is {road.froude:.3f}.",
            f"Waves travel at {', '.join(f'{3.6 * speed:.1f}' for speed in road.speeds)} km/h.",
            "The traffic is string stable: it does not amplify waves by itself."
            if self.string_stable
            else f"The traffic is not string stable: by itself it doubles waves in {_doubling(self.fastest_growth)}.",
        ]
        if road.congested:
            lines += [self._about_poles(), f"Backstepping can clear it in t_F = {road.settling_time:.1f} s."]
            lines += [self._about_delay(), self._about_the_meter()]
        else:
            lines.append("No wave runs upstream, so a meter at the outlet cannot act on it.")
        return "\n".join([aligned(rows), "", *(textwrap.fill(line, 100) for line in lines)])

    def _about_poles(self) -> str:
        rest = f" below {self.searched_up_to:.2g} rad/s, and there may be more above" if self.searched_up_to else ""
        if not len(self.unstable_poles):
            return f"Without control, the section has no unstable pole{rest}."
        fastest, pairs = (
            max(self.unstable_poles.tolist(), key=lambda pole: pole.real),
            np.count_nonzero(self.unstable_poles.imag),
        )
        real = len(self.unstable_poles) - pairs
        swing = f" swings every {2 * math.pi / fastest.imag:.0f} s and" if fastest.imag else ""
        return (
            f"Without control it is unstable, with {pairs} pairs of poles{f' and {real} real ones' if real else ''} "
            f"in the right half plane{rest}. The worst wave{swing} doubles in {_doubling(fastest.real)}."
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
        room, meter = min(-self.meter_limits[0], self.meter_limits[1]), "this meter"
        if room == math.inf:
            room, meter = _USUAL_RANGE, "a usual meter (240 to 1,800 veh/h)"
        return (
            f"From the initial state it asks for up to {number(3600 * self.peak_command)} veh/h either way, "
            f"{'within' if self.peak_command <= room else 'beyond'} the {number(3600 * room)} veh/h that {meter} has."
        )


def analyze(scenario: Scenario | PathLike) -> Analysis:
    """Analyse a scenario's road, from the PDE itself. Only the peak command comes from a simulation."""
    scenario = as_scenario(scenario)
    road = scenario.road
    basics = Analysis(
        road=road, meter_limits=scenario._meter_limits, fastest_growth=float(dispersion(road, WAVELENGTHS).real.max())
    )
    if not road.congested:
        return basics
    system, written = riemann_form(road).system, scenario.tables.get("controller", {}).get("cancellation", 1.0)
    cancellation = parse_quantity("controller.cancellation", written, "")
    found, limit = unstable_poles(system)
    return attrs.evolve(
        basics,
        cancellation=cancellation,
        unstable_poles=found,
        searched_up_to=limit,
        delay_margin=delay_margin(system, cancellation),
        peak_command=_peak_command(scenario, cancellation),
    )


def _peak_command(scenario: Scenario, cancellation: float) -> float | None:
    ideal: dict[str, Any] = dict.fromkeys(scenario.tables.keys() - {"road", "classes", "initial"})
    ideal |= {
        "controller": {"cancellation": cancellation},
        "run": {"duration": f"{1.1 * scenario.road.settling_time} s", "frames": 1},
    }
    try:
        with quietly():
            return float(np.abs(scenario.changed(ideal).run()["controller.command"].values).max())
    except (InputError, SimulationError):
        return None


def _doubling(rate: float) -> str:
    return f"{number(math.log(2) / rate)} s"
