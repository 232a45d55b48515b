"""A table that runs through the same times again, with no column to say why: two days, or two runs, in a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.spelling.clocks import Indices

KINDS = ("day", "run")
_MOST_CELLS = 0.9  # must be given once in each pass


class Passes(NamedTuple):
    """Row i belongs to the pass `names[number[i]]`. Its number is -1 if one pass lacks it, since any may be the one."""

    names: Sequence[str]
    number: Indices


def passes_in(cells: Indices) -> Passes | None:
    """None unless nearly all cells come equally often, and in long stretches."""
    groups = require("pandas", "data").Series(cells).groupby(cells)
    sizes = groups.transform("size").to_numpy()
    count = int(sizes.max())
    if count < 2 or np.mean(sizes == count) < _MOST_CELLS:
        return None
    number = np.where(sizes == count, groups.cumcount().to_numpy(), -1)
    if (np.diff(number[number >= 0]) < 0).mean() > 1 / (4 * count):  # rows in turns are lanes or directions
        return None
    return Passes([str(each + 1) for each in range(count)], number)
