"""Sweeps whose metrics are partly words, or whose ranges are very narrow."""

import numpy as np
import pytest

from stillwave.diagrams import Sweep
from stillwave.diagrams.sweeps.cases import cases_of


def test_a_word_among_a_metrics_numbers_leaves_its_cell_blank():
    rows = [{"gain": 1, "status": "ok", "settled": 3.0}, {"gain": 2, "status": "ok", "settled": "never"}]
    (image,) = Sweep(("gain",), rows).plot("settled").axes[0].images
    np.testing.assert_array_equal(image.get_array().filled(np.nan), [[3.0, np.nan]])


@pytest.mark.parametrize("ends", [(1.0000001, 1.0000009), ("1.0000001 s", "1.0000009 s")])
def test_draws_from_a_narrow_range_differ_and_stay_within_it(ends):
    cases = cases_of({}, {"key": ends}, samples=10, seed=0)
    draws = {float(str(case["key"]).removesuffix(" s")) for case in cases}
    assert len(draws) == 10
    assert all(1.0000001 <= draw <= 1.0000009 for draw in draws)
