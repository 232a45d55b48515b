"""A sweep's cases: a grid, a random sample, or every pair of the two."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.blocks.standard.sources import SEED
from stillwave.diagrams.units import parse_quantity, split_quantity
from stillwave.solvers.checks import Count, InputError

MAX_CASES = 100_000
Case = dict[str, Any]


class Range(NamedTuple):
    low: float
    high: float
    unit: str

    @property
    def digits(self) -> int:
        """To how many a draw is rounded: six, to be legible, unless the range is too narrow for them."""
        is_narrow = self.high - self.low < 1e-4 * max(abs(self.low), abs(self.high))
        return 15 if is_narrow else 6


@attrs.frozen
class Cases:
    """Every point of the grid `axes` with every sample. None is made until it is asked for."""

    axes: Mapping[str, list[Any]]
    ranges: Mapping[str, Range]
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
    if twice := [key for key in grid if key in random]:
        raise InputError(f"{twice[0]} is both on the grid and random. Choose one.")
    axes = {key: _values(key, values) for key, values in grid.items()}
    samples = samples if random else 1
    count = math.prod(map(len, axes.values())) * samples
    if count > MAX_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MAX_CASES:,}. Use fewer values.")
    ranges = {key: _range(key, ends) for key, ends in random.items()}
    return Cases(axes, ranges, samples, seed)


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(itertools.islice(values, MAX_CASES + 1)) if is_list else []
    if not listed:
        raise InputError(f"The grid needs a list of values for {key}; got {values!r:.200}.")
    return [each.item() if isinstance(each, np.generic) else each for each in listed]


def _range(key: str, ends: tuple[Any, Any]) -> Range:
    """In the unit of its first end."""
    refusal = f'The range of {key} must be its two ends, such as ("0 s", "5 s"); got {ends!r}.'
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(refusal)
    first, last = ends
    written = split_quantity(first)
    if written is None or not isinstance(last, str | numbers.Real):
        raise InputError(refusal)
    low, unit = written
    high = parse_quantity(key, last, unit)
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"The range of {key} must run from a lower to a higher finite value; got {ends!r}.")
    return Range(low, high, unit)


def _draw(ranges: Mapping[str, Range], seed: int, number: int) -> Case:
    """Each sample has a stream of its own, so a longer sweep starts with the cases of a shorter one."""
    random = np.random.default_rng([seed, number])
    case: Case = {}
    for key, span in ranges.items():
        text = f"{random.uniform(span.low, span.high):.{span.digits}g}"
        case[key] = f"{text} {span.unit}" if span.unit else float(text)
    return case
