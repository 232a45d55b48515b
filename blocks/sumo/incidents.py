"""What goes wrong in SUMO without showing on the plant's ports."""

from collections.abc import Callable, Iterable

import attrs

_FULL_RAMP = 40  # vehicles; more than these queue in the street
_WINDOW = 300.0  # s, long enough to even out the gaps in the main line
_LEAST_SHARE = 0.8  # of the commanded vehicles, that pass a ramp which is not blocked
_LEAST_SHORTFALL = 5.0  # vehicles, since the signal may owe a few


@attrs.define
class RampWatch:
    """Warns once if vehicles keep queueing at the signal, and yet far fewer pass than it is told to let through."""

    warn: Callable[[str], None]
    _queue: int = 0
    _span: float = 0.0
    _commanded: float = 0.0
    _passed: int = 0
    _has_warned: bool = False

    def note(self, t: float, step: float, rate: float, arrived: int, passed: int) -> None:
        """One step that ended at `t`, with the signal at `rate` veh/s."""
        self._queue += arrived - passed
        if self._queue <= _FULL_RAMP or t <= 0:
            self._begin_window()
            return
        self._span += step
        self._commanded += rate * step
        self._passed += passed
        if self._span >= _WINDOW:
            self._judge_window(t)
            self._begin_window()

    def _judge_window(self, t: float) -> None:
        is_blocked = self._passed < min(_LEAST_SHARE * self._commanded, self._commanded - _LEAST_SHORTFALL)
        if is_blocked and not self._has_warned:
            self._has_warned = True
            commanded = 3600 * self._commanded / self._span
            passed = 3600 * self._passed / self._span
            self.warn(
                f"the ramp is blocked: in the {self._span:.0f} s up to t = {t:.0f} s, {commanded:,.0f} "
                f"veh/h were commanded, but {passed:,.0f} passed while vehicles queued. The meter's "
                "outflow is then not what the road gets; lower its max_rate."
            )

    def _begin_window(self) -> None:
        self._span = 0.0
        self._commanded = 0.0
        self._passed = 0


@attrs.define
class CollisionCount:
    """Each pair of vehicles counts once, for however many steps it overlaps."""

    warn: Callable[[str], None]
    _pairs: set[frozenset[str]] = attrs.Factory(set)
    _first_time: float | None = None

    def note(self, t: float, pairs: Iterable[tuple[str, str]]) -> None:
        self._pairs.update(map(frozenset, pairs))
        if self._pairs and self._first_time is None:
            self._first_time = t

    def report(self) -> None:
        if self._first_time is None:
            return
        count = "1 collision" if len(self._pairs) == 1 else f"{len(self._pairs):,} collisions"
        first = "during the warm-up" if self._first_time <= 0 else f"at t = {self._first_time:g} s"
        self.warn(f"SUMO had {count}, the first {first}. The vehicles drove on through each other; shorten the step.")
