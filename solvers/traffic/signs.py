"""The rules by which a row of speed signs may change. Limits are whole numbers of the signs' step."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array


class SignRules(NamedTuple):
    """`change` is the most from one period to the next, and `difference` the most between neighbours."""

    lowest: int
    highest: int
    change: int
    difference: int

    def allowed(self, wanted: Array, shown: Array) -> Array:
        """The next limits, as near to `wanted` as the rules let them be after those `shown`.

        Of two neighbours that lie too far apart, the higher gives way, as signs do ahead of a queue. That cannot break
        the other two rules, since `shown` obeyed this one.
        """
        within_range = np.rint(wanted).clip(self.lowest, self.highest)
        within_reach = within_range.clip(shown - self.change, shown + self.change)
        signs = np.arange(len(shown))
        signs_apart = np.abs(np.subtract.outer(signs, signs))
        return np.asarray((within_reach + self.difference * signs_apart).min(axis=1))
