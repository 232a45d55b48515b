"""Which law fits, and by which method. There are three, and the data decides.

1. A field that obeys the model's balance law gives all parameters at once.
2. Readings that lie on one of the laws' curves, but for noise, give that curve.
3. Real traffic does neither. Its curve is tied to the data's landmarks.

After 2 or 3, a field with waves also gives the relaxation times and the pressure gain.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration import curve_fit, wave_fit
from stillwave.solvers.traffic.calibration.curve_fit import Score
from stillwave.solvers.traffic.calibration.evidence import Evidence, evidence_in
from stillwave.solvers.traffic.calibration.least_squares import PRESSURE_GAIN, Fit, Parameter, best_of
from stillwave.solvers.traffic.calibration.ties import ties_to
from stillwave.solvers.traffic.curves import TRIANGULAR
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.table import AREA, RELAXATION

USUAL_RELAXATION = 30.0  # s
_FITTED_SHARE = 0.75  # of a field's times, when the rest are to be scored


class Task(NamedTuple):
    """What to fit to.

    readings: the `data` in cells that hold enough vehicles to show a curve.
    blank: a table with the areas, the usual relaxation time and a pressure gain of 1.
    """

    data: TrafficData
    readings: TrafficData
    evidence: Evidence
    blank: Array
    lanes: int

    @property
    def free_areas(self) -> bool:
        return len(self.data.areas) < len(self.data.classes)

    def fit_curves(self, law: int, is_tied: bool) -> Fit:
        start = curve_fit.first_guess(law, self.blank, self.evidence)
        if not is_tied:
            return curve_fit.fit_freely(self.readings, start, self.free_areas)
        ties = ties_to(self.evidence, self.data.classes, self.lanes)
        fit = curve_fit.fit_with_ties(self.readings, start, self.free_areas, ties)
        queued = self.evidence.queued_density
        if queued is None or ties.taken_at is not None or ties.has_its_wave_at(fit.table, queued):
            return fit
        # The road is linearised in its queues, and they lie so near the top of this curve that its waves hardly move.
        return curve_fit.fit_with_ties(self.readings, start, self.free_areas, ties._replace(taken_at=queued))

    def on(self, readings: TrafficData) -> "Task":
        """For some of the readings."""
        evidence = evidence_in(readings, self.blank[AREA], self.evidence.wave_speed)
        return self._replace(readings=readings, evidence=evidence)


@attrs.frozen(eq=False)
class Choice:
    """`method` says in a sentence how the fit was made, and `about_relaxation` why its dynamics are in doubt."""

    fit: Fit
    is_tied: bool
    method: str
    score: Score
    about_relaxation: str | None = None


def choose(task: Task, laws: Sequence[int]) -> Choice:
    free = {law: task.fit_curves(law, is_tied=False) for law in laws}
    tied = {law: task.fit_curves(law, is_tied=True) for law in laws}
    no_waves = wave_fit.why_no_waves(task.data)
    if no_waves is None and (balanced := _by_balance(task, free, tied)):
        return balanced

    curves = _by_curves(task, list(free.values()), list(tied.values()))
    if no_waves is None and (driven := _with_a_run(task, curves)):
        return driven
    usual = {PRESSURE_GAIN, *(Parameter(RELAXATION, kind) for kind in range(len(task.data.classes)))}
    fit = attrs.evolve(curves.fit, assumed=curves.fit.assumed | usual)
    reason = no_waves or "runs of the model do not settle them"
    doubt = f"The relaxation time of {USUAL_RELAXATION:g} s and the pressure gain of 1 are usual values: {reason}."
    return attrs.evolve(curves, fit=fit, about_relaxation=doubt)


def _by_balance(task: Task, free: Mapping[int, Fit], tied: Mapping[int, Fit]) -> Choice | None:
    def fitted(field: TrafficData, law: int) -> Fit:
        # In congestion the triangular law hardly depends on its free speed.
        is_blind = law == TRIANGULAR and task.evidence.free_speeds is None
        start = tied[law] if is_blind else free[law]
        return wave_fit.fit_balance(field, start.table, task.free_areas, keep_free_speeds=is_blind)

    field = wave_fit.waviest_part(task.data)
    obeyed = [fit for law in free if wave_fit.is_obeyed(fit := fitted(field, law))]
    if not obeyed:
        return None
    fit = best_of(obeyed)
    split = field.time[int(_FITTED_SHARE * len(field.time))]
    earlier = fitted(field.cut(time=(-np.inf, split)), fit.law)
    score = wave_fit.score_of_a_run(field.cut(time=(split, np.inf)), earlier.table)
    return Choice(fit, is_tied=False, method="Fitted by the model's balance law, which the data obeys.", score=score)


def _by_curves(task: Task, free: Sequence[Fit], tied: Sequence[Fit]) -> Choice:
    is_tied = not curve_fit.follows_its_law(task.readings, task.evidence, best_of(free))
    fit = best_of(tied if is_tied else free)
    score = curve_fit.cross_validated(task.readings, lambda rest: task.on(rest).fit_curves(fit.law, is_tied).table)
    how = "held to the data's figures above" if is_tied else "which follows the law but for noise"
    return Choice(fit, is_tied, f"Fitted to speed against density, {how}.", score)


def _with_a_run(task: Task, curves: Choice) -> Choice | None:
    run = wave_fit.fit_run(wave_fit.waviest_part(task.data), curves.fit.table, task.evidence)
    if run is None:
        return None
    fit = attrs.evolve(curves.fit, table=run.table)
    doubt = (
        "The data does not obey the model, so the relaxation time and the pressure gain are a compromise: they suit a "
        "run of the nonlinear model between the data's ends."
    )
    return attrs.evolve(curves, fit=fit, about_relaxation=doubt)
