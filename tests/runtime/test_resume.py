import itertools

import numpy as np
import pytest

from ddspmm_jax.runtime.resume import SegmentStore, kept_until_done


@pytest.fixture
def run():
    def compute(numbers):
        for number in numbers:
            run.computed.append(number)
            yield {"x": np.array([number])}

    def run(folder, inputs, count, stop=None):
        store = SegmentStore(folder, inputs, count)
        return [int(x["x"][0]) for x in itertools.islice(store.completed(compute(store.missing)), stop)]

    run.computed = []
    return run


def test_a_stopped_run_computes_only_the_rest(tmp_path, run):
    run(tmp_path, "a run", 5, stop=2)
    run(tmp_path, "another run", 1)
    assert run(tmp_path, "a run", 5) == [0, 1, 2, 3, 4]
    assert run.computed == [0, 1, 0, 2, 3, 4]


def test_segments_outlive_a_failed_save(tmp_path, run):
    with pytest.raises(OSError), kept_until_done(tmp_path, "job") as folder:
        run(folder, "a run", 3)
        raise OSError("No space left on device")
    with kept_until_done(tmp_path, "job") as folder:
        assert run(folder, "a run", 3) == run.computed == [0, 1, 2]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kept_bytes", [0, 3, 100, -1])
def test_a_damaged_segment_is_computed_again(tmp_path, run, kept_bytes):
    run(tmp_path, "a run", 3)
    (path,) = tmp_path.glob("*-1.npz")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert run(tmp_path, "a run", 3) == run(tmp_path, "a run", 3) == [0, 1, 2]
    assert run.computed == [0, 1, 2, 1]
