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
from stillwave.solvers.traffic.calibration import fit_road
from stillwave.solvers.traffic.records import TrafficData, wave_speed
from stillwave.solvers.traffic.road import Freeway

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Calibration:
    """A fitted road; print it for the whole account.

    data: as it was fitted. assumptions: what was chosen, not measured. undetermined: the scenario keys that the data
    leaves open. wave_speed: the upstream wave's, measured in the data, where it shows one.
    """

    road: Freeway
    data: TrafficData
    assumptions: tuple[str, ...]
    undetermined: tuple[str, ...]
    wave_speed: float | None

    @property
    def scenario(self) -> Scenario:
        road = self.road
        classes = {
            each.name: {
                "density": f"{1000 * each.density:.6g} veh/km",
                "free_speed": f"{3.6 * each.free_speed:.6g} km/h",
                "exponent": round(each.exponent, 5),
                "jam_occupancy": round(each.jam_occupancy, 6),
                "area": f"{each.area:.6g} m^2",
                "relaxation": f"{each.relaxation:.6g} s",
            }
            for each in road.classes
        }
        section = {
            "length": f"{road.length:.10g} m",
            "width": f"{road.width:.6g} m",
            "pressure_gain": round(road.pressure_gain, 5),
        }
        return Scenario(
            "calibrated", {"format": FORMAT, "road": section, "classes": classes, "initial": {"amplitude": 0.05}}
        )

    def save(self, path: PathLike) -> None:
        """Write the scenario, with the account as comments."""
        comments = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in self._account())
        with writing(path) as file:
            file.write(f"{comments}{self.scenario.to_toml()}".encode())

    def plot(self) -> "Figure":
        """The fitted curves over the data."""
        from stillwave.diagrams.traffic.reports.fit import fit_figure

        return fit_figure(self.road, self.data)

    def __str__(self) -> str:
        classes = self.scenario.tables["classes"]
        rows = [
            ["", *classes],
            *([key, *(str(each[key]) for each in classes.values())] for key in next(iter(classes.values()))),
        ]
        return "\n".join([aligned(rows), f"pressure_gain: {self.road.pressure_gain:.3g}", "", *self._account()])

    def _account(self) -> list[str]:
        aside = ", ".join(f"{count:,} {reason}" for reason, count in self.data.missing.items() if count)
        lines = [*self.data.notes, f"Counted as missing: {aside or 'nothing'}.", *self.assumptions]
        measured = f"; the data shows {3.6 * self.wave_speed:.1f} km/h" if self.wave_speed else ""
        lines.append(f"The model's upstream wave runs at {3.6 * self.road.speeds[-1]:.1f} km/h{measured}.")
        if self.undetermined:
            lines.append(f"The data cannot determine: {', '.join(self.undetermined)}.")
        return [part for line in lines for part in textwrap.wrap(line, 110, subsequent_indent="  ")]


def calibrate(
    data: TrafficData | PathLike | Sequence[PathLike],
    *,
    length: float | None = None,
    width: float | None = None,
    areas: Mapping[str, float] | None = None,
) -> Calibration:
    """Fit the model to data or to files. What is not given of the road's size and the vehicles' areas is assumed."""
    fitted = fit_road(data if isinstance(data, TrafficData) else read_traffic(data), length, width, areas or {})
    return Calibration(fitted.road, fitted.data, fitted.assumptions, fitted.undetermined, wave_speed(fitted.data))
