import warnings
from pathlib import Path

import jax
import pytest

from ddspmm_jax.runtime.compiling import use_compilation_cache


@pytest.mark.parametrize("kept_bytes", [0, 50])
def test_a_damaged_entry_is_replaced(kept_bytes):
    def compile_anew():
        def to_be_damaged(x):
            return x + kept_bytes

        to_be_damaged.__name__ += str(kept_bytes)
        return jax.jit(to_be_damaged)(1)

    use_compilation_cache()
    setting = "jax_persistent_cache_min_compile_time_secs"
    usual = jax.config.values[setting]
    jax.config.update(setting, 0)
    try:
        compile_anew()
        entries = list(
            Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"jit_to_be_damaged{kept_bytes}-*")
        )
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:kept_bytes])
        shown = []
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = lambda message, *_: shown.append(str(message))
            use_compilation_cache()
            assert compile_anew() == 1 + kept_bytes
            warnings.warn("another matter", stacklevel=1)
        assert shown == ["another matter"]
    finally:
        jax.config.update(setting, usual)
    assert any(entry.stat().st_size > 100 for entry in entries)
