"""A user's block, or function that makes one, in the place of a table."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.diagrams.traffic.scenarios.draft import OwnPart
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.kinds import (
    HANDED,
    left_to_the_loop,
    require_attrs,
    require_buildable,
    require_decorated,
)
from stillwave.diagrams.traffic.scenarios.recipes import Recipe, naming_keys, read_table, read_values
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.road import VehicleClass


@attrs.frozen(eq=False)
class OwnRecipe:
    """`table` has the keys that were set on top of the part, as written: a function's block is not known before."""

    part: OwnPart
    section: str
    table: Mapping[str, Any]

    def build(self, **given: Any) -> Block:
        block = self.part if isinstance(self.part, Block) else self._call(self.part, given)
        require_decorated(type(block))
        if not self.table:
            return block
        require_attrs(type(block))
        values = read_values(type(block), self.section, self.table)
        with naming_keys(type(block), self.section):
            return attrs.evolve(block, **values)

    def asks_for(self, name: str) -> bool:
        """Whether a function has such a parameter after the road, and no value of its own for it."""
        if isinstance(self.part, Block):
            return False
        after_the_road = list(inspect.signature(self.part).parameters.values())[1:]
        no_values = (inspect.Parameter.empty, attrs.NOTHING, None)
        return any(each.name == name and any(each.default is no for no in no_values) for each in after_the_road)

    def _call(self, function: Callable[..., Block], given: Mapping[str, Any]) -> Block:
        """The road goes first. What else the scenario can hand over goes to parameters that ask for it by name."""
        handed = HANDED[self.section]
        keywords = {name: given[name] for name in handed if self.asks_for(name)}
        try:
            inspect.signature(function).bind(given["road"], **keywords)
        except TypeError as error:
            raise InputError(
                f"A function for the {self.section} takes ({', '.join(handed)}) and returns a block; all after the "
                f"road may be left out. {described(function)} does not: {error}."
            ) from None
        try:
            block = function(given["road"], **keywords)
        except Exception as error:
            error.add_note(f"{described(function)} stands for the {self.section}, so it was called with the road.")
            raise
        if not isinstance(block, Block):
            raise InputError(
                f"A function for the {self.section} must return a block, but {described(function)} returned "
                f"{block!r:.80}."
            )
        return block


def read_own(part: OwnPart, section: str, table: Mapping[str, Any]) -> Recipe[Any] | OwnRecipe:
    """A class is read like a kind without a name."""
    if isinstance(part, type):
        require_buildable(section, part)
        return read_table(part, section, table, left_to_the_loop(section))
    if isinstance(part, Block) and table:
        require_attrs(type(part))
        read_values(type(part), section, table)  # only to refuse a wrong key at once
    return OwnRecipe(part, section, table)


def _numbers_of(vehicles: VehicleClass) -> list[float]:
    """A law counts by the speeds that it gives: a user's need not say what it holds."""
    occupancies = vehicles.jam_occupancy * np.linspace(0, 1, 100, endpoint=False)
    keys = [getattr(vehicles, key) for key in keys_of(VehicleClass)]
    return [*keys, *vehicles.equilibrium_speed(occupancies).tolist()]


def alike(first: object, second: object) -> bool:
    """Equal but for names, and for the rounding that a road in other units has."""
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=1e-9)
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, VehicleClass) and isinstance(second, VehicleClass):
        return alike(_numbers_of(first), _numbers_of(second))
    kind = type(first)
    if kind is type(second) and attrs.has(kind):
        names = [field.name for field in attrs.fields(kind) if field.init and field.name != "name"]
        return all(alike(getattr(first, name), getattr(second, name)) for name in names)
    return first is second or (isinstance(first, str) and first == second)
