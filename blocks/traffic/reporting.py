"""How a sensor that is not ideal reports: averaged, with errors, and late."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.blocks.traffic.averaging import Sample, Window, forget_past_gaps, moving_mean, slide
from stillwave.blocks.traffic.link import Line, Link
from stillwave.solvers.checks import Array


class Readings(NamedTuple):
    """A sensor's state: the readings on their way, and the samples that the next ones are averaged from."""

    line: Line
    window: Window

    @classmethod
    def from_unnamed(cls, stored: tuple[Any, ...]) -> "Readings":
        line, window = stored
        return cls(Line.from_unnamed(line), Window(map(Sample._make, window)))


@attrs.frozen(eq=False, kw_only=True)
class Reporting:
    """A sensor's output and update in one run.

    probe: from the road's state to what is averaged, shaped [detector, ...]. report: from its mean to the reading.
    shape: that of the output. state_has_gaps: whether the road's state may itself have missing values.
    """

    probe: Callable[[Array], Array]
    report: Callable[[Array], Array]
    shape: tuple[int, ...]
    state_has_gaps: bool
    link: Link
    averaging: float
    noise: float
    dropout: float
    seed: int

    def start(self) -> Readings:
        missing = np.full(self.shape, np.nan)
        return Readings(Line.holding(missing), Window())

    def measurement(self, t: float, readings: Readings, state: Array | None = None) -> Any:
        """A delayed sensor's output is not given the state."""
        if state is not None and self.link.passes_at_once(readings.line, t):
            return self._new_reading(t, readings, self.probe(state))
        return self.link.arrived(readings.line, t)

    def update(self, t: float, readings: Readings, state: Array) -> Readings:
        line, window = readings
        is_due = self.link.is_due(line, t)
        if not (is_due or self.averaging):
            return readings
        probed = self.probe(state)
        if is_due:
            line = self.link.sent(line, t, self._new_reading(t, readings, probed))
        if self.averaging:
            slide(window, t, probed, self.averaging)
            if self.state_has_gaps:
                window = forget_past_gaps(window)
        return Readings(line, window)

    def _new_reading(self, t: float, readings: Readings, probed: Array) -> Array:
        mean = moving_mean(readings.window, t, probed, self.averaging) if self.averaging else probed
        values = self.report(mean)
        if self.noise or self.dropout:
            values = self._with_errors(values, number=readings.line.taken)
        return values.reshape(self.shape)

    def _with_errors(self, values: Array, number: int) -> Array:
        """Each reading is seeded by its number, so that it comes out the same however often it is worked out."""
        random = np.random.default_rng([self.seed, number])
        noisy: Array = values * (1 + self.noise * random.standard_normal(values.shape))
        is_lost = random.random(len(values)) < self.dropout
        noisy[is_lost] = np.nan
        return noisy
