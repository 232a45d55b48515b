"""Calibration as users meet it: files in, and a scenario, an account and a picture out."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

from stillwave.diagrams.files import PathLike, writing
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.diagrams.traffic.reports.tables import aligned
from stillwave.diagrams.traffic.scenarios.checked import FORMAT
from stillwave.diagrams.traffic.scenarios.scenario import Scenario
from stillwave.solvers.traffic.calibration.fitted_road import fit_road
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway, VehicleClass
from stillwave.solvers.traffic.wave_speed import wave_speed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AMPLITUDE = 0.05  # of the sine wave that the scenario starts from
_LINE_WIDTH = 110


@attrs.frozen(eq=False)
class Calibration:
    """A road that `calibrate` has fitted. Print it for the parameters, what was assumed and what is undetermined.

    Attributes:
        road: The fitted road, at its operating point.
        data: The data as it was fitted: with rare classes merged, and with densities scaled to one number of lanes.
        assumptions: What was chosen and not measured, in sentences.
        undetermined: The scenario keys that the data leaves open, such as "classes.cars.relaxation": those that were
            not fitted, that ended at a bound, or whose rough standard error exceeds 10 %.
        wave_speed: The speed of the upstream wave in m/s, a negative number, as measured in the data; None where the
            data shows none.

    Example:
        Five-minute readings at one place give the curve of speed against density, but nothing on how waves move.

        >>> import numpy as np
        >>> from stillwave.diagrams import calibrate, load_scenario
        >>> from stillwave.solvers import TrafficData
        >>> density = np.linspace(0.01, 0.15, 20)
        >>> values = np.column_stack([density, 30 * (1 - density / 0.2)])
        >>> data = TrafficData(300 * np.arange(20), [0], ["cars"], values[..., None])
        >>> calibration = calibrate(data, length=800)
        >>> calibration.undetermined
        ('classes.cars.relaxation', 'road.pressure_gain')
        >>> calibration.save("road.toml")
        >>> load_scenario("road.toml").road.length
        800.0
    """

    road: Freeway
    data: TrafficData
    assumptions: tuple[str, ...]
    undetermined: tuple[str, ...]
    wave_speed: float | None

    @property
    def scenario(self) -> Scenario:
        """The road as a scenario, to about six digits. It starts from a sine wave of 5 %; the rest are defaults."""
        road = self.road
        tables = {
            "format": FORMAT,
            "road": {
                "length": f"{road.length:.10g} m",
                "width": f"{road.width:.6g} m",
                "pressure_gain": round(road.pressure_gain, 5),
            },
            "classes": {vehicles.name: _class_keys(vehicles) for vehicles in road.classes},
            "initial": {"amplitude": _AMPLITUDE},
        }
        return Scenario("calibrated", tables)

    def save(self, path: PathLike) -> None:
        """Write the scenario, with the account of what was assumed as comments.

        Args:
            path: The TOML file. One of that name is replaced, whole or not at all.
        """
        comments = "".join(f"# {_printable(line)}\n" for line in self._account())
        with writing(path) as file:
            file.write(f"{comments}{self.scenario.to_toml()}".encode())

    def plot(self) -> "Figure":
        """A figure of the fitted curves over the data: each class's speed, and the total flow."""
        from stillwave.diagrams.traffic.reports.fit import fit_figure

        return fit_figure(self.road, self.data)

    def __str__(self) -> str:
        names = [vehicles.name for vehicles in self.road.classes]
        columns = [_class_keys(vehicles) for vehicles in self.road.classes]
        rows = [["", *names]]
        for key in columns[0]:
            rows.append([key, *(str(column[key]) for column in columns)])
        return "\n".join([aligned(rows), f"pressure_gain: {self.road.pressure_gain:.3g}", "", *self._account()])

    def _account(self) -> list[str]:
        """As lines."""
        sentences = [*self.data.notes, self._about_missing(), *self.assumptions, self._about_the_wave()]
        if self.undetermined:
            sentences.append(f"The data cannot determine: {', '.join(self.undetermined)}.")
        lines = []
        for sentence in sentences:
            lines += textwrap.wrap(sentence, _LINE_WIDTH, subsequent_indent="  ")
        return lines

    def _about_missing(self) -> str:
        counts = [f"{count:,} {reason}" for reason, count in self.data.missing.items() if count]
        return f"Counted as missing: {', '.join(counts) or 'nothing'}."

    def _about_the_wave(self) -> str:
        measured = f"; the data shows {3.6 * self.wave_speed:.1f} km/h" if self.wave_speed else ""
        return f"The model's upstream wave runs at {3.6 * self.road.speeds[-1]:.1f} km/h{measured}."


def calibrate(
    data: TrafficData | PathLike | Sequence[PathLike],
    *,
    length: float | None = None,
    width: float | None = None,
    areas: Mapping[str, float] | None = None,
) -> Calibration:
    r"""Fit the model's parameters to measured traffic, by least squares.

    Data over a wide range of densities determines each class's free speed, exponent and jam occupancy, and the ratio
    of the classes' areas, from

    .. math:: v_i = V_i \left(1 - (AO / \overline{AO}_i)^{\gamma_i}\right)

    The relaxation times and the pressure gain take a field that shows waves: readings at most 30 s and 250 m apart, at
    5 places and 20 times or more, with few gaps. Its first 720 times are used. Without such a field they are set to
    30 s and 1.

    - If the field obeys the model, they come from its balance law, averaged over smooth windows.
    - Real traffic does not. The nonlinear model is then run between the data's two ends and fitted to the inside, as a
      compromise. Real waves keep nearly one speed at all densities and the model's do not, so its upstream wave at the
      mean density is tied to the measured one. The curves may then be unrealistic far from that density.

    Classes are fitted one by one where each has a speed of its own; one with under 2 % of the vehicles joins the
    commonest. The operating point is the data's mean if that is congested, and else the mean of the congested readings.
    With no congestion in the data, a denser point is chosen and is called an extrapolation. Vehicle area, road width
    and jam occupancy matter only together; give `width` and one area to get physical values.

    Args:
        data: A `TrafficData`, or one or more files, which `read_traffic` reads with its defaults.
        length: Of the road, in m. None takes the span of the data if that is 100 to 2,500 m, and else 1,000 m.
        width: Of the road, in m. None takes 3.6 m a lane, with the lanes from the data or guessed from its highest
            flows. A width is raised if the fitted jam would cover more than the whole road.
        areas: Of one vehicle, in m^2, by class; they win over the data's. A first class with no area gets 9 m^2, or
            30 m^2 if it is named like a truck or a bus. If any class has none, the areas of all classes after the first
            are fitted, and a given one is then only a starting value.

    Returns:
        The fitted `road`, with a `scenario` to run and an account of what was assumed.

    Raises:
        InputError: If fewer than 20 readings have a density and a speed, or `areas` names an unknown class.

    Example:
        Speeds that fall along a line from 30 m/s to a standstill at 0.2 veh/m, where cars of 10 m^2 cover half of a
        road that is 4 m wide:

        >>> import numpy as np
        >>> from stillwave.diagrams import calibrate
        >>> from stillwave.solvers import TrafficData
        >>> density = np.linspace(0.01, 0.15, 20)
        >>> values = np.column_stack([density, 30 * (1 - density / 0.2)])
        >>> data = TrafficData(300 * np.arange(20), [0], ["cars"], values[..., None])
        >>> (cars,) = calibrate(data, width=4, areas={"cars": 10}).road.classes
        >>> round(cars.free_speed, 2), round(cars.exponent, 2), round(cars.jam_occupancy, 2)
        (30.0, 1.0, 0.5)
    """
    if not isinstance(data, TrafficData):
        data = read_traffic(data)
    fitted = fit_road(data, length, width, areas or {})
    return Calibration(fitted.road, fitted.data, fitted.assumptions, fitted.undetermined, wave_speed(fitted.data))


def _class_keys(vehicles: VehicleClass) -> dict[str, str | float]:
    """As a scenario file writes them."""
    return {
        "density": f"{1000 * vehicles.density:.6g} veh/km",
        "free_speed": f"{3.6 * vehicles.free_speed:.6g} km/h",
        "exponent": round(vehicles.exponent, 5),
        "jam_occupancy": round(vehicles.jam_occupancy, 6),
        "area": f"{vehicles.area:.6g} m^2",
        "relaxation": f"{vehicles.relaxation:.6g} s",
    }


def _printable(line: str) -> str:
    """A class's name comes from a file, and may hold what a TOML comment cannot."""
    return "".join(filter(str.isprintable, line))
