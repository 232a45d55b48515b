"""Writes small files of traffic data, and checks a steady stream that is read from them."""

import numpy as np
import pytest

from stillwave.diagrams import read_traffic

# A car passes every 4 s at 20 m/s, on 200 m: time, vehicle, position.
STREAM = [(t, n + 3, 20 * (t - 4 * n)) for t in range(21) for n in range(-2, 6) if 0 <= t - 4 * n <= 10]


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def lines(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def assert_stream(paths, **options):
    data = read_traffic(paths, interval=4, spacing=100, **options)
    assert np.diff(data.x) == pytest.approx([100], rel=1e-3)
    assert np.nanmax(np.abs(data.speed - 20)) < 0.02
    assert data.flow.sum(axis=1) == pytest.approx(np.full((5, 2), 0.25), rel=2e-3)
    return data
