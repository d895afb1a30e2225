import functools
import gc
import importlib.metadata
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flax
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


@pytest.mark.parametrize("kept", [False, True])
def test_a_program_follows_the_settings_of_random_numbers(tmp_path, kept):
    def draw(seed):
        return jax.random.bits(jax.random.key(seed), (3,))

    found = []
    for setting, value in (
        (jax.default_prng_impl, "threefry2x32"),
        (jax.default_prng_impl, "rbg"),
        (jax.threefry_partitionable, False),
    ):
        with setting(value), programs.keeping_programs(tmp_path if kept else None):
            found.append(tuple(programs.compiled(draw, 1)(1).tolist()))
            assert found[-1] == tuple(draw(1).tolist())
    assert len(set(found)) == 3


def test_a_program_is_not_kept_across_versions_of_flax_and_optax(tmp_path, monkeypatch):
    def count_kept():
        with programs.keeping_programs(tmp_path):
            programs.compiled(lambda x: x + 1, 1)
        return len(list(tmp_path.iterdir()))

    assert [count_kept(), count_kept()] == [1, 1]
    monkeypatch.setattr(flax, "__version__", "99")
    assert count_kept() == 2
    version = importlib.metadata.version
    monkeypatch.setattr(
        importlib.metadata, "version", lambda name: "99" if name == "optax" else version(name)
    )
    assert count_kept() == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory mappings")
def test_a_sweep_stays_within_the_limit_of_memory_mappings(tmp_path, monkeypatch):
    mappings = tmp_path / "maps"
    mappings.write_text("one\n")
    monkeypatch.setattr(programs, "_MAPPINGS", mappings)
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # which would cost the other tests their programs
    monkeypatch.setattr(programs, "_slot", functools.lru_cache(64)(programs._slot.__wrapped__))

    def shifted(x):
        return x + 1

    def executables():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    before = executables()
    for size in range(1, 6):
        programs.compiled(shifted, np.ones(size))
    assert executables() == before + 5
    mappings.write_text("one\n" * int(0.7 * int(Path("/proc/sys/vm/max_map_count").read_text())))
    assert programs.compiled(shifted, np.ones(6)) is programs.compiled(shifted, np.ones(6))
    assert executables() == before + 1
