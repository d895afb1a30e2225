import os

import numpy as np
import pytest

from ddspmm_jax.methods.method import Solution
from ddspmm_jax.pipeline.resume import SegmentStore, forget


@pytest.fixture
def run():
    def run(folder, inputs, count, stop=None):
        store = SegmentStore(folder, inputs, count)
        for number in sorted(set(range(count)[:stop]) - set(store.found)):
            run.computed.append(number)
            store.keep(number, Solution((np.zeros(2), np.array([number])), {}))
        return [int(store.found[number].params[1][0]) for number in sorted(store.found)]

    run.computed = []
    return run


def test_a_stopped_run_computes_only_the_rest(tmp_path, run):
    run(tmp_path, "a run", 5, stop=2)
    run(tmp_path, "another run", 1)
    assert run(tmp_path, "a run", 5) == [0, 1, 2, 3, 4]
    assert run.computed == [0, 1, 0, 2, 3, 4]


def test_a_saved_run_is_forgotten_with_those_that_were_abandoned(tmp_path, run):
    for name in ("saved", "stopped", "abandoned"):
        run(tmp_path / name, "a run", 1)
    os.utime(tmp_path / "abandoned", (0, 0))
    forget(tmp_path / "saved")
    assert os.listdir(tmp_path) == ["stopped"]


@pytest.mark.parametrize("kept_bytes", [0, 3, 100, -1])
def test_a_damaged_segment_is_computed_again(tmp_path, run, kept_bytes):
    run(tmp_path, "a run", 3)
    (path,) = tmp_path.glob("*-1-params.npz")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert run(tmp_path, "a run", 3) == run(tmp_path, "a run", 3) == [0, 1, 2]
    assert run.computed == [0, 1, 2, 1]
