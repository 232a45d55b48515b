import matplotlib
import pytest
from hypothesis import settings

from stillwave.diagrams.traffic.scenarios import kinds

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _forget_registered_kinds():
    yield
    kinds._registered.clear()
