"""Judges a fixed step by a finer run, for loops that close through a sampler or a dead time and so have no poles."""

from collections.abc import Iterable, Mapping

import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.continuous.step_check import GOOD, GROSS, advice
from stillwave.diagrams.engine.step_choice import round_down
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.results.signal import Signal

_ORDERS = {"euler": 1, "rk4": 4}
_DIVERGED = 2.0  # the size of an error beyond this share of its signal says no more
_MOST_ROWS = 0.98  # the other rows may be far off, as they are beside a jump


def telling_signals(result: Result, behaviours: Mapping[str, Behaviour]) -> list[str]:
    """Those to compare: the outputs of the continuous blocks if any was recorded, or else all; but no fields."""
    continuous = [name for name in result if behaviours[owner(name)].derivative]
    return [name for name in continuous or result if result[name].type.kind != "field"]


def verdict(coarse: Result, fine: Result, names: Iterable[str], method: str) -> str | None:
    """A warning, if one of these signals differs grossly between the two runs."""
    errors = {name: _difference(coarse[name], fine[name]) for name in names}
    worst = max(errors, key=errors.__getitem__, default=None)
    if worst is None or errors[worst] <= GROSS:
        return None
    error = min(errors[worst], _DIVERGED)
    shortening = min(0.5, (GOOD / error) ** (1 / _ORDERS[method]))
    better = round_down(exact(coarse.step * shortening))
    amount = f"over {error:.0%}" if error == _DIVERGED else f"{error:.0%}"
    return advice(method, coarse.step, f"errs by {amount} in {worst}, as a finer run shows", float(better))


def _difference(coarse: Signal, fine: Signal) -> float:
    """In the worst channel, over that channel's size."""
    rows = np.searchsorted(fine.time, coarse.time).clip(max=len(fine.time) - 1)
    with np.errstate(all="ignore"):
        gaps = np.abs(coarse.values - fine.values[rows])
        sizes = np.abs(fine.values).max(axis=0) + 1e-12
        errors = np.quantile(gaps, _MOST_ROWS, axis=0) / sizes
    return float(np.nan_to_num(errors).max())
