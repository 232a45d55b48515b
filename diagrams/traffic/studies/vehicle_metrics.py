"""The figures that only single vehicles can give."""

import math

from stillwave.blocks.sumo.tally import Totals
from stillwave.diagrams.results.result import Result


def vehicle_metrics(result: Result) -> dict[str, float]:
    """Stops, hard braking and fuel for each metre driven, and the ramp's longest wait, as `SumoPlant` defines them.

    They are in 1/m, 1/m, kg/m and s. The first three are NaN if nobody drove. What a run did not record is left out,
    so with another plant the dict is empty.
    """
    figures = {}
    if "plant.totals" in result and result["plant.totals"].channels == Totals._fields:
        values = result["plant.totals"].values
        totals = Totals._make((values[-1] - values[0]).tolist())
        distance = totals.distance or math.nan
        figures["stops"] = totals.stops / distance
        figures["hard_braking"] = totals.hard_braking / distance
        figures["fuel"] = totals.fuel / distance
    if "plant.ramp_wait" in result:
        figures["longest_wait"] = float(result["plant.ramp_wait"].values.max())
    return figures
