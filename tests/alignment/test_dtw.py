import itertools

import numpy as np

from ddspmm_jax.alignment import dtw


def total(heard, written, path):
    before = np.append(0, path[:-1])
    waiting = (path == before) & np.isin(path, [0, len(written) - 1])
    return (heard * written[path]).sum() - dtw._STEP_COSTS[path - before][~waiting].sum()


def test_both_searches_find_the_best_of_all_paths():
    rng = np.random.default_rng(0)
    heard, written = rng.normal(size=(5, 3)), rng.normal(size=(9, 3))
    paths = np.cumsum(list(itertools.product(range(5), repeat=5)), axis=1)
    best = max(total(heard, written, path) for path in paths if path[-1] in (7, 8))
    np.testing.assert_allclose(total(heard, written, dtw.best_path(heard, written)), best, rtol=1e-5)
    np.testing.assert_allclose(dtw.best_totals(heard[:, None], written)[0, -2:].max(), best, rtol=1e-5)


def test_the_band_follows_a_path_far_from_the_diagonal():
    rng = np.random.default_rng(0)
    written = rng.normal(size=(300, 24)).repeat(20, axis=0).astype(np.float32)
    written /= np.linalg.norm(written, axis=1, keepdims=True)
    truth = np.interp(np.arange(6000), [0, 4000, 4500, 5999], [0, 2010, 2010, 5999]).astype(int)
    path = dtw.best_path(written[truth], written)
    assert np.mean(path // 20 == truth // 20) > 0.99
