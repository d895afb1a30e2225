import itertools

import numpy as np

from ddspmm_jax.runtime.resume import resumed


def test_a_stopped_run_computes_only_the_rest(tmp_path):
    computed = []

    def compute(numbers):
        for number in numbers:
            computed.append(number)
            yield {"0": np.array(number)}

    list(itertools.islice(resumed(tmp_path, "a run", 5, compute), 2))
    list(resumed(tmp_path, "another run", 1, compute))
    assert [result["0"] for result in resumed(tmp_path, "a run", 5, compute)] == [0, 1, 2, 3, 4]
    assert computed == [0, 1, 0, 2, 3, 4]
    assert not list(tmp_path.iterdir())
