"""How estimates of a road are scored."""

import numpy as np
from _measure import report
from numpy.typing import ArrayLike

from stillwave.diagrams import Reconstruction, reconstruct, speed_error
from stillwave.solvers import TrafficData

WARM_UP = 150  # s


def error(estimate: TrafficData, truth: TrafficData) -> float:
    """The speed's RMSE in km/h, after the warm-up."""
    scored = (truth.time[0] + WARM_UP, np.inf)
    return 3.6 * speed_error(estimate.cut(time=scored), truth.cut(time=scored))


def coverage(estimate: Reconstruction, truth: TrafficData) -> None:
    """The share of the true values away from the detectors that lie in the 95 % interval."""
    assert estimate.std is not None
    misses = np.abs(estimate.values - truth.values) - 1.96 * estimate.std
    scored = misses[truth.time >= truth.time[0] + WARM_UP][..., ~np.isin(truth.x, estimate.detectors)]
    for quantity, values in (("speeds", scored[:, 1::2]), ("densities", scored[:, ::2])):
        if not np.isnan(values).all():
            report(f"  {quantity} in kriging's 95 % interval (%)", 100 * np.mean(values[~np.isnan(values)] <= 0))


def compare(
    name: str, data: TrafficData, truth: TrafficData, at: ArrayLike, *, causal: bool, at_most: float | None = None
) -> None:
    """Smoothing and kriging with their defaults, against interpolation."""
    name = f"{name}, {'real time' if causal else 'afterwards'}"
    straight = error(reconstruct(data, estimator="interpolation", detectors=at), truth)
    smoothed = reconstruct(data, estimator="smoothing", detectors=at, causal=causal)
    kriged = reconstruct(data, detectors=at, causal=causal)
    print(name)
    report("  RMSE of interpolation (km/h)", straight)
    report("  smoothing / interpolation", error(smoothed, truth) / straight)
    report("  kriging / interpolation", error(kriged, truth) / straight, at_most=at_most)
    coverage(kriged, truth)
