"""Calibration as users meet it: files in, and a scenario, an account and a picture out."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs

from stillwave.diagrams.files import PathLike, writing
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.diagrams.traffic.reports.tables import aligned
from stillwave.diagrams.traffic.scenarios.checked import FORMAT
from stillwave.diagrams.traffic.scenarios.scenario import Scenario
from stillwave.solvers.traffic.calibration.checking import Landmark
from stillwave.solvers.traffic.calibration.curve_fit import Score
from stillwave.solvers.traffic.calibration.fitted_road import fit_road
from stillwave.solvers.traffic.laws import TriangularLaw
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway, VehicleClass

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AMPLITUDE = 0.05  # of the sine wave that the scenario starts from
_LINE_WIDTH = 110


class _Shown(NamedTuple):
    title: str
    factor: float  # from SI
    source: str  # of the data's figure


_SHOWN = {
    "free_speed": _Shown("free speed (km/h)", 3.6, "the median of uncongested readings"),
    "capacity": _Shown("capacity (veh/h)", 3600, "the 99th percentile of five-minute flows"),
    "jam_density": _Shown("jam density (veh/km)", 1000, "the 99.5th percentile of density"),
    "wave_speed": _Shown("wave speed (km/h)", 3.6, "the lag between places"),
}


@attrs.frozen(eq=False)
class Calibration:
    """A road that `calibrate` has fitted. Print it to see it beside the data, with its caveats.

    Attributes:
        road: The fitted road, at its operating point.
        data: The data as it was fitted: with rare classes merged, and with densities scaled to one number of lanes.
        assumptions: What was chosen and not measured, in sentences.
        undetermined: The scenario keys that the data leaves open, such as "classes.cars.relaxation": those that were
            not fitted, that ended at a bound, or whose rough standard error exceeds 10 %.
        wave_speed: The speed of the upstream wave in m/s, a negative number, as measured in the data; None where the
            data shows none.
        caveats: What not to trust, in sentences. The scenario keeps them, and `analyze` and reports repeat them.
        landmarks: For "free_speed" and "wave_speed" in m/s, "capacity" in veh/s and "jam_density" in veh/m, a record of
            the `model`'s figure and the `data`'s. That is None if the data does not show it, and only a lower bound if
            `is_least`. They are for all lanes, and for the data's mean mix of classes.
        score: A record of the root mean square `error` of speed in m/s on readings that were left out of a fit, the
            `error_of_the_mean` speed there, and the `method` in words.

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
        >>> round(3600 * calibration.landmarks["capacity"].model)
        5400
        >>> calibration.save("road.toml")
        >>> load_scenario("road.toml").road.length
        800.0
    """

    road: Freeway
    data: TrafficData
    assumptions: tuple[str, ...]
    undetermined: tuple[str, ...]
    wave_speed: float | None
    caveats: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    landmarks: Mapping[str, Landmark] = attrs.field(factory=dict, kw_only=True)
    score: Score | None = attrs.field(default=None, kw_only=True)

    @property
    def scenario(self) -> Scenario:
        """The road as a scenario, to about six digits. It starts from a sine wave of 5 %; the rest are defaults."""
        road = self.road
        tables = {
            "format": FORMAT,
            "caveats": list(self.caveats),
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
        """Write the scenario, with its caveats, and with the rest of the account as comments.

        Args:
            path: The TOML file. One of that name is replaced, whole or not at all.
        """
        lines = [*self._beside_the_data(), *self._account()]
        comments = "".join(f"# {_printable(line)}".rstrip() + "\n" for line in lines)
        with writing(path) as file:
            file.write(f"{comments}{self.scenario.to_toml()}".encode())

    def plot(self) -> "Figure":
        """A figure of the fitted curves over the data: each class's speed, and the total flow."""
        from stillwave.diagrams.traffic.reports.fit import fit_figure

        return fit_figure(self.road, self.data)

    def __str__(self) -> str:
        caveats = _wrapped([f"Caveat: {caveat}" for caveat in self.caveats])
        return "\n".join([*self._beside_the_data(), self._parameters(), "", *self._account(), *caveats])

    def _beside_the_data(self) -> list[str]:
        """As lines, with an empty one last."""
        if self.score is None:
            return []
        rows = [["", "model", "data"]]
        sources = [""]
        for key, landmark in self.landmarks.items():
            shown = _SHOWN[key]
            rows.append([shown.title, _figure(shown.factor * landmark.model), _data_cell(landmark, shown.factor)])
            sources.append("" if landmark.data is None else shown.source)
        table = [f"{row}  {source}".rstrip() for row, source in zip(aligned(rows).splitlines(), sources, strict=True)]
        error = (
            f"On data that it did not fit, the model's speed is off by {3.6 * self.score.error:.1f} km/h, and the mean "
            f"speed by {3.6 * self.score.error_of_the_mean:.1f} ({self.score.method})."
        )
        return [*table, *_wrapped([error]), ""]

    def _parameters(self) -> str:
        columns = [_class_keys(vehicles) for vehicles in self.road.classes]
        rows = [["", *(vehicles.name for vehicles in self.road.classes)]]
        for key in columns[0]:
            rows.append([key, *(str(column.get(key, "")) for column in columns)])
        return f"{aligned(rows)}\npressure_gain: {self.road.pressure_gain:.3g}"

    def _account(self) -> list[str]:
        """As lines."""
        return _wrapped([*self.data.notes, self._about_missing(), *self.assumptions])

    def _about_missing(self) -> str:
        counts = [f"{count:,} {reason}" for reason, count in self.data.missing.items() if count]
        return f"Counted as missing: {', '.join(counts) or 'nothing'}."


def calibrate(
    data: TrafficData | PathLike | Sequence[PathLike],
    *,
    length: float | None = None,
    width: float | None = None,
    areas: Mapping[str, float] | None = None,
    law: str | None = None,
) -> Calibration:
    r"""Fit the model's parameters to measured traffic, by least squares.

    It fits `PowerLaw` and `TriangularLaw`, and keeps the one that explains the speeds better. The data decides how:

    - A field that obeys the model gives all parameters, from the model's balance law averaged over smooth windows.
    - Readings that lie on a law's curve, but for noise, give that curve.
    - Real traffic does neither. Its curve is held to the data's own figures: the free speed to 5 % of the uncongested
      readings' median, the capacity to 3 % of the 99th percentile of five-minute flows, the wave speed to 3 % of the
      measured one, and the jam density above the 99.5th percentile of density. If it shows waves, the relaxation
      times and the pressure gain are those with which a run between the road's two ends suits the inside best.

    What the data cannot show takes a usual value, with a caveat: a free speed of 105 km/h, or 90 for trucks;
    2,000 veh/h a lane; and waves of 18 km/h, or of 12 to 22 km/h if there is congestion to go by.

    The relaxation times and the pressure gain take a field that shows waves: readings at most 30 s and 250 m apart, at
    5 places and 20 times or more, with few gaps. Its 720 waviest times in a row are used. Without such a field they are
    set to 30 s and 1.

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
        law: "power" or "triangular", for all classes. None picks the one that fits.

    Returns:
        The fitted `road`, with a `scenario` to run and an account of what was assumed and what not to trust.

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
    fitted = fit_road(data, length, width, areas or {}, law)
    return Calibration(
        fitted.road,
        fitted.data,
        fitted.assumptions,
        fitted.undetermined,
        fitted.landmarks["wave_speed"].data,
        caveats=fitted.caveats,
        landmarks=fitted.landmarks,
        score=fitted.score,
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 50 else f"{value:.1f}"


def _data_cell(landmark: Landmark, factor: float) -> str:
    if landmark.data is None:
        return "not shown"
    return ("at least " if landmark.is_least else "") + _figure(factor * landmark.data)


def _wrapped(sentences: Sequence[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _LINE_WIDTH, subsequent_indent="  ")]


def _class_keys(vehicles: VehicleClass) -> dict[str, str | float]:
    """As a scenario file writes them."""
    law = {"law": "power"}
    if isinstance(vehicles.law, TriangularLaw):
        law = {"law": "triangular", "wave_speed": f"{3.6 * vehicles.law.wave_speed:.6g} km/h"}
    return {
        **law,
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
