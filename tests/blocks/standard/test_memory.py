"""The states of a rate limit and a dead time come back from checkpoints of every format."""

import numpy as np
import pytest

from stillwave.blocks import DeadTime, RateLimit, Step
from stillwave.blocks.standard.memory import History
from stillwave.diagrams import Checkpoint
from support import DATA, chained


def slow_and_late():
    """The stored checkpoints are of this diagram, with fixed steps of 0.25 s, at t = 1.5 s."""
    return chained(Step(2.0), RateLimit(1.0, initial=0.0), DeadTime(1.0))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_checkpoint_resumes(version):
    checkpoint = Checkpoint.load(DATA / f"checkpoint_format_{version}_memory.npz")
    resumed = slow_and_late().run(4, resume=checkpoint)
    time = resumed["dead_time.output"].time
    assert time[0] == 1.5
    assert resumed["rate_limit.output"].values == pytest.approx(np.minimum(time, 2))
    assert resumed["dead_time.output"].values == pytest.approx(np.minimum(time - 1, 2))

    unbroken = slow_and_late().run(4, step=0.25)
    for name in unbroken:
        assert np.array_equal(resumed[name].values, unbroken[name].values[-len(time) :])


def test_a_piece_replaces_those_that_start_no_earlier():
    history = History.from_unnamed([(0, 1, "a"), (1, 2, "b"), (2, 3, "c")])
    history.add(1, 4, "d")
    assert list(zip(*history, strict=True)) == [(0, 1, "a"), (1, 4, "d")]


def test_the_last_piece_that_has_ended_is_kept():
    history = History.from_unnamed([(0, 1, "a"), (1, 2, "b"), (2, 3, "c")])
    history.forget_before(2.5)
    assert list(zip(*history, strict=True)) == [(1, 2, "b"), (2, 3, "c")]
