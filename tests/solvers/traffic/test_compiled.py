import numba

from stillwave.solvers.traffic.compiled import compiled


def same(value):
    return value


def test_cached_code_for_other_types_is_not_run(tmp_path, monkeypatch):
    """As when two processes save at once: the index's entry for floats leads to the code for integers."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first = compiled(same)
    first(1)
    first(1.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())

    second = compiled(same)
    assert second(1.5) == 1.5
    assert second(1) == 1
    assert second.stats.cache_hits.total() == 1
