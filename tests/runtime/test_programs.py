from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from ddspmm_jax.runtime import compiling, programs


def test_a_kept_program_is_not_traced_again_unless_it_is_damaged_or_differs(tmp_path):
    traced = []

    def run(power):
        def raised(x):
            traced.append(power)
            return {"y": x["x"] ** power}

        raised.__name__, inputs = f"power_{power}", {"x": np.float32([2, 3])}
        with programs.keeping_programs(tmp_path):
            return programs.compiled(jax.jit(raised), inputs)(inputs)["y"].tolist()

    assert [run(2), run(2), run(3)] == [[4, 9], [4, 9], [8, 27]] and traced == [2, 3]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert [run(2), run(2)] == [[4, 9], [4, 9]] and traced == [2, 3, 2]


def test_threads_share_one_compiled_program():
    jitted = jax.jit(lambda x: x + 1)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda size: programs.compiled(jitted, np.ones(size)), [2, 2, 2, 3]))
    assert found[0] is found[1] is found[2] and found[3](np.ones(3)).tolist() == [2, 2, 2]


@pytest.mark.parametrize(("cores", "fused"), [(1, False), (2, True)])
def test_a_single_core_gets_none_of_the_fusion_that_leaks_there(monkeypatch, cores, fused):
    asked, compile_it = [], jax.stages.Lowered.compile
    monkeypatch.setattr(compiling, "core_count", lambda: cores)
    monkeypatch.setattr(
        jax.stages.Lowered, "compile", lambda x, *given: (asked.extend(given), compile_it(x, *given))[1]
    )
    assert compiling.compile_tuned(jax.jit(lambda x: x + cores).lower(1))(1) == 1 + cores
    assert [bool(options["xla_cpu_experimental_ynn_fusion_type"]) for options in asked] == [fused]
