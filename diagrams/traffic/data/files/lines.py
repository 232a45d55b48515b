"""The first lines of a table, as cells: numbers, words or titles."""

import collections
import csv
import itertools
from collections.abc import Sequence

from stillwave.diagrams.traffic.data.spelling.cells import BLANK, NUMBER, clean, key

_FEWEST_NUMBERS = 3  # in a row that starts a table with no header


def split(lines: Sequence[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [line.split() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [[] for _ in lines]


def all_numbers(cells: Sequence[str]) -> bool:
    """Marks for a missing value may stand among them."""
    if any(map(is_text, cells)):
        return False
    return sum(bool(NUMBER.fullmatch(clean(cell))) or clean(cell).lower() == "nan" for cell in cells) >= _FEWEST_NUMBERS


def is_text(cell: str) -> bool:
    if NUMBER.fullmatch(cell):
        return False
    text = clean(cell)
    return not (NUMBER.fullmatch(text) or BLANK.fullmatch(text) or text.lower().lstrip("+-") in ("inf", "infinity"))


def under_groups(titles: Sequence[str], above: Sequence[Sequence[str]]) -> Sequence[str]:
    """Titles that repeat, each with its group from the row above, where "Lane 1" spans a flow and a speed."""
    groups = [cell.strip() for cell in above[-1]] if above else []
    counts = collections.Counter(filter(None, map(key, titles)))
    if max(counts.values(), default=0) < 2 or len(set(groups) - {""}) < 2:
        return titles
    joined = []
    group = ""
    for own, title in itertools.zip_longest(groups[: len(titles)], titles):
        group = own or group
        joined.append(f"{group} {title}" if counts[key(title)] > 1 else title)
    return joined
