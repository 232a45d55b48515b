"""A sweep's cases: a grid, a random sample, or every pair of the two."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.standard.sources import SEED
from stillwave.diagrams.units import parse_quantity, split_quantity
from stillwave.solvers.checks import Count, InputError

MAX_CASES = 100_000
Case = dict[str, Any]


@attrs.frozen
class Cases:
    """Every point of the grid `axes` with every sample. None is made until it is asked for."""

    axes: Mapping[str, list[Any]]
    ranges: Mapping[str, tuple[float, float, str]]
    samples: int
    seed: int

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.axes, *self.ranges)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values())) * self.samples

    def __iter__(self) -> Iterator[Case]:
        draws = [_draw(self.ranges, self.seed, number) for number in range(self.samples)]
        for point in itertools.product(*self.axes.values()):
            yield from (dict(zip(self.axes, point, strict=True)) | draw for draw in draws)

    def spread(self, most: int) -> Iterator[Case]:
        """The first case, then up to `most` from all over the sweep."""
        shape = [*map(len, self.axes.values()), self.samples]
        for index in (0, *np.random.default_rng(0).permutation(len(self))[:most]):
            *places, number = map(int, np.unravel_index(index, shape))
            point = {key: values[place] for (key, values), place in zip(self.axes.items(), places, strict=True)}
            yield point | _draw(self.ranges, self.seed, number)


def cases_of(
    grid: Mapping[str, Iterable[Any]], random: Mapping[str, tuple[Any, Any]], samples: int, seed: int
) -> Cases:
    Count(1, MAX_CASES).check("samples", samples)
    SEED.check("seed", seed)
    if not (grid or random):
        raise InputError("There is nothing to sweep. Give values for at least one key, on a grid or at random.")
    for key in grid.keys() & random.keys():
        raise InputError(f"{key} is both on the grid and random. Choose one.")
    axes = {key: _values(key, values) for key, values in grid.items()}
    count = math.prod(map(len, axes.values())) * (samples if random else 1)
    if count > MAX_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MAX_CASES:,}. Use fewer values.")
    ranges = {key: _range(key, ends) for key, ends in random.items()}
    return Cases(axes, ranges, samples if random else 1, seed)


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    listed = (
        []
        if isinstance(values, str) or not isinstance(values, Iterable)
        else list(itertools.islice(values, MAX_CASES + 1))
    )
    if not listed:
        raise InputError(f"The grid needs a list of values for {key}; got {values!r}.")
    return [each.item() if isinstance(each, np.generic) else each for each in listed]


def _range(key: str, ends: tuple[Any, Any]) -> tuple[float, float, str]:
    first = split_quantity(ends[0]) if isinstance(ends, tuple | list) and len(ends) == 2 else None
    if first is None or not isinstance(ends[1], str | numbers.Real):
        raise InputError(f'The range of {key} must be its two ends, such as ("0 s", "5 s"); got {ends!r}.')
    (low, unit), high = first, parse_quantity(key, ends[1], first[1])
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"The range of {key} must run from a lower to a higher finite value; got {ends!r}.")
    return low, high, unit


def _draw(ranges: Mapping[str, tuple[float, float, str]], seed: int, number: int) -> Case:
    """Each sample has a stream of its own, so a longer sweep starts with the cases of a shorter one."""
    random = np.random.default_rng([seed, number])
    values = {key: (float(f"{random.uniform(low, high):.6g}"), unit) for key, (low, high, unit) in ranges.items()}
    return {key: f"{value:g} {unit}" if unit else value for key, (value, unit) in values.items()}
