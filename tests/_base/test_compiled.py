from clinc._base.compiled import kernel


def test_a_kernel_runs_where_there_is_no_place_for_its_cache(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernel()(lambda x: x + 1)(2) == 3
