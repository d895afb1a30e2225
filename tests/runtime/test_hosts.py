import threading

import jax
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.runtime.hosts import Host, join, share_out
from ddspmm_jax.runtime.prefetch import prefetched


def test_a_process_begins_with_its_share_and_takes_over_what_is_dropped(tmp_path):
    done = []
    first, second = (share_out("abcdef", tmp_path, Host(k, 2), done.__contains__) for k in range(2))
    assert next(first) == "a"
    for task in second:
        done.append(task)
        if len(done) == 5:
            first.close()
    assert done == [*"bdfeca"] and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("tasks", "visible"), [("2", "all"), ("8", "0")])
def test_a_process_alone_on_its_slurm_host_gets_all_gpus(monkeypatch, tasks, visible):
    def initialize(*_, **options):
        jax.config.update("jax_cuda_visible_devices", "0")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "2")
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    try:
        join("auto", None, None, together=True)
        assert jax.config.values["jax_cuda_visible_devices"] == visible
    finally:
        jax.config.update("jax_cuda_visible_devices", "all")


@pytest.mark.parametrize(
    "place", [("", 2, 2), ("", 2, None), ("127.0.0.1", 2, 0), ("127.0.0.1:1", None, None)]
)
def test_an_impossible_place_is_refused(place):
    with pytest.raises(InputError, match="Give --"):
        join(*place, together=False)


def test_the_next_item_is_made_while_this_one_is_in_use():
    made = [threading.Event() for _ in range(5)]
    items = prefetched(lambda n: made[n].set() or n, range(5))
    assert next(items) == 0 and made[2].wait(60) and not made[3].is_set()
    assert list(items) == [1, 2, 3, 4]
