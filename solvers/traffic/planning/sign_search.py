"""Better limits for a row of signs, by a local search among those that the rules allow.

The adjoint ranks the changes of one sign in one period. A step of the signs is too large for that slope to be trusted,
so the most promising are tried on the model, and kept only if they lower J.
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.planning.decision import CALM, Decision, Moves
from stillwave.solvers.traffic.planning.levers import Gantries, by_row, greatest_by_row
from stillwave.solvers.traffic.planning.outlook import Trial

_TRIES = 6  # between two rankings


def better_signs(
    decision: Decision, gantries: Gantries, moves: Moves, trial: Trial, rounds: int
) -> tuple[Moves, Trial]:
    """From the `moves` of this `trial`, and the trial of those found."""
    search = _Search(decision, gantries, moves, trial)
    search.release()
    if search.trial.cost < CALM:
        return search.moves, search.trial
    search.try_even_limits()
    for _ in range(rounds):
        changes = search.promising()[:_TRIES]
        if not changes:
            break
        for row, gantry, limit in changes:
            search.try_change(row, gantry, limit)
    search.release()
    return search.moves, search.trial


class _Search:
    """The best moves so far. `row` counts the open moves alone."""

    def __init__(self, decision: Decision, gantries: Gantries, moves: Moves, trial: Trial) -> None:
        self.moves = moves
        self.trial = trial
        self._decision = decision
        self._gantries = gantries
        self._sent = gantries.schedule.sent
        self._in_force = decision.in_force(gantries, moves.orders)
        governing = gantries.governing(decision.middles)
        self._is_under = np.equal.outer(governing, np.arange(len(gantries.places)))  # [cell, gantry]
        self._refused: set[tuple[int, int, float]] = set()

    def release(self) -> None:
        """Let every sign that holds nobody back go dark, as far as the rules allow."""
        self.moves = self._allowed(self._binding())
        self.trial = self._decision.tried(self.moves)

    def try_even_limits(self) -> None:
        """One limit everywhere and throughout may pay where no single sign does."""
        rules = self._gantries.rules
        highest_felt = max(int(self._idle_limits().max()) - 1, rules.lowest)
        for limit in (*np.unique(np.linspace(rules.lowest, highest_felt, _TRIES).round()), rules.highest):
            self._try(np.full(self._open.shape, float(limit)))

    def try_change(self, row: int, gantry: int, limit: float) -> None:
        wanted = self._binding()
        wanted[row, gantry] = limit
        if not self._try(wanted):
            self._refused.add((row, gantry, limit))

    def promising(self) -> list[tuple[int, int, float]]:
        """The changes by one step that should lower J, the best first. A step that nobody feels is skipped."""
        rules = self._gantries.rules
        by_acceleration = self._decision.outlook.slopes(self.trial).by_acceleration
        felt = np.minimum(self._open, self._idle_limits())
        now = self._first_order_cost(self._open, by_acceleration)
        ranked = []
        for step in (-1, 1):
            limits = (felt + step).clip(rules.lowest, rules.highest)
            gains = now - self._first_order_cost(limits, by_acceleration)
            for row, gantry in np.argwhere(gains > 0).tolist():
                ranked.append((gains[row, gantry], (row, gantry, float(limits[row, gantry]))))
        return [change for _, change in sorted(ranked, reverse=True) if change not in self._refused]

    @property
    def _open(self) -> Array:
        return self.moves.orders[self._sent :]

    def _try(self, wanted: Array) -> bool:
        moves = self._allowed(wanted)
        if np.array_equal(moves.orders, self.moves.orders):
            return False
        trial = self._decision.tried(moves)
        is_better = trial.cost < self.trial.cost
        if is_better:
            self.moves = moves
            self.trial = trial
        return is_better

    def _allowed(self, wanted: Array) -> Moves:
        sent = self.moves.orders[: self._sent]
        return Moves(self.moves.commands, np.concatenate([sent, self._gantries.nearest_allowed(wanted, sent[-1])]))

    def _idle_limits(self) -> Array:
        """The lowest limits [row, gantry] that would hold nobody back."""
        fastest = greatest_by_row(self.trial.speeds.max(axis=1), self._in_force, len(self.moves.orders))
        under_each = (fastest[self._sent :, :, None] * self._is_under).max(axis=1)
        return np.asarray(np.ceil(under_each / self._gantries.step).clip(max=self._gantries.rules.highest))

    def _binding(self) -> Array:
        return np.where(self._open < self._idle_limits(), self._open, self._gantries.rules.highest)

    def _first_order_cost(self, limits: Array, by_acceleration: Array) -> Array:
        """What each of the `limits` [row, gantry] adds to J, if the speeds stayed as they are forecast."""
        rows = np.concatenate([self.moves.orders[: self._sent], limits])
        shown = self._gantries.shown_at(rows, self._decision.middles)[self._in_force, None]
        excess = np.maximum(self.trial.speeds - shown * self._gantries.step, 0.0)
        acceleration = -self._gantries.rate * excess * (shown < self._gantries.rules.highest)
        by_cell = by_row((by_acceleration * acceleration).sum(axis=1), self._in_force, len(rows))
        return np.asarray(by_cell[self._sent :] @ self._is_under)
