import jax
import numpy as np
import pytest

from ddspmm_jax.runtime import batching


@pytest.mark.parametrize(("count", "sizes"), [(0, []), (1, [1]), (3, [4]), (13, [6, 6, 6])])
def test_batches_fit_the_work_and_share_one_upload_of_the_weights(monkeypatch, count, sizes):
    calls = []

    def run_batch(shared, batch):
        calls.append((shared, np.size(batch)))
        return batch

    monkeypatch.setattr(batching, "compiled", lambda *_, **__: run_batch)
    assert list(batching.map_segments(lambda shared, item: item, np.ones(3), range(count), 6)) == list(
        range(count)
    )
    assert [size for _, size in calls] == sizes
    assert all(isinstance(shared, jax.Array) and shared is calls[0][0] for shared, _ in calls)


def test_an_accelerator_multiplies_in_float32_unless_told_otherwise(monkeypatch):
    def precision(_, x):
        return x * ("HIGHEST" in str(jax.make_jaxpr(jax.numpy.dot)(np.ones(2), np.ones(2))))

    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert list(batching.map_segments(precision, None, [1], 1)) == [1]
    with jax.default_matmul_precision("bfloat16"):
        assert list(batching.map_segments(precision, None, [1], 1)) == [0]
