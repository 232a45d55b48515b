"""Judges a fixed step by a finer run, for loops that close through a sampler or a dead time and so have no poles."""

from collections.abc import Iterable

import numpy as np

from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.continuous.step_check import GOOD, GROSS, advice
from stillwave.diagrams.engine.step_choice import round_down
from stillwave.diagrams.results.result import Result

_ORDERS = {"euler": 1, "rk4": 4}


def verdict(coarse: Result, fine: Result, names: Iterable[str], method: str) -> str | None:
    """A warning, if one of these signals differs grossly between the two runs."""
    errors = {name: _difference(coarse, fine, name) for name in names}
    worst = max(errors, key=errors.__getitem__, default=None)
    if worst is None or errors[worst] <= GROSS:
        return None
    error = min(errors[worst], 2.0)  # past that it has diverged, and its size says no more
    step = round_down(exact(coarse.step * min(0.5, (GOOD / error) ** (1 / _ORDERS[method]))))
    fault = f"errs by {'over ' * (error == 2)}{error:.0%} in {worst}, as a finer run shows"
    return advice(method, coarse.step, fault, float(step))


def _difference(coarse: Result, fine: Result, name: str) -> float:
    """Over the signal's size. A few rows may be far off, as they are beside a jump."""
    rows = np.searchsorted(fine[name].time, coarse[name].time).clip(max=len(fine[name].time) - 1)
    with np.errstate(all="ignore"):
        gaps = np.abs(coarse[name].values - fine[name].values[rows])
        errors = np.quantile(gaps, 0.98, axis=0) / (np.abs(fine[name].values).max(axis=0) + 1e-12)
    return float(np.nan_to_num(errors).max())
