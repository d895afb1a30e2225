import threading

import jax
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.runtime.hosts import Host, SharedTasks, join
from ddspmm_jax.runtime.threads import in_order


def test_a_process_begins_with_its_share_and_takes_over_what_is_dropped(tmp_path):
    done = []
    first, second = (SharedTasks("abcdef", tmp_path, Host(k, 2), done.__contains__) for k in range(2))
    assert next(next(first.turns())) == "a"
    for turn in second.turns():
        for task in list(turn):  # it may hold several
            done.append(task)
            second.release(task)
        first.close()
    assert done == [*"bdfeca"] and not list(tmp_path.iterdir())


SLURM = {"SLURM_STEP_NUM_NODES": "2", "SLURM_NTASKS": "8", "SLURM_PROCID": "7", "SLURM_LOCALID": "3"}
MPI = {
    f"OMPI_COMM_WORLD_{k}": v
    for k, v in {"SIZE": "8", "RANK": "7", "LOCAL_RANK": "3", "LOCAL_SIZE": "4"}.items()
}


@pytest.fixture
def connections(monkeypatch):
    """JAX's own choice, when it connects, is the GPU of the process's rank on its host."""
    made = []

    def initialize(*place, **options):
        made.append(place)
        jax.config.update("jax_cuda_visible_devices", "3")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "SLURM_GPUS_PER_TASK", *SLURM, *MPI):
        monkeypatch.delenv(name, raising=False)
    yield made
    for name in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
        jax.config.update(name, "all")


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, "3"),
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, "all"),
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "2"}, "all"),
        (SLURM | {"CUDA_VISIBLE_DEVICES": "2"}, "0"),
        (SLURM | {"SLURM_STEP_NUM_NODES": "8", "SLURM_LOCALID": "0"}, "all"),
        (SLURM | {"JAX_LOCAL_DEVICE_IDS": "1,2"}, "1,2"),
        (MPI, "3"),
        (MPI | {"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}, "all"),
    ],
)
def test_a_launched_process_asks_only_for_gpus_that_it_sees(
    monkeypatch, connections, environment, gpus, together
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert join("auto", None, None, together=together) == Host(7, 8)
    assert jax.config.values["jax_cuda_visible_devices"] == gpus
    assert len(connections) == together


@pytest.mark.parametrize("coordinator", ["", "127.0.0.1:1"])
def test_a_process_started_by_hand_is_not_connected_and_takes_the_gpus_it_is_told(
    monkeypatch, connections, coordinator
):
    assert join(coordinator, 2, 1, together=False) == Host(1, 2)
    assert jax.config.values["jax_cuda_visible_devices"] == "all"
    monkeypatch.setenv("JAX_LOCAL_DEVICE_IDS", "1")
    join(coordinator, 2, 1, together=False)
    assert jax.config.values["jax_cuda_visible_devices"] == "1" and not connections


def test_on_a_tpu_pod_jax_numbers_the_processes(monkeypatch, connections):
    monkeypatch.setattr(jax, "process_index", lambda: 2)
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    assert join("auto", None, None, together=False) == Host(2, 4) and len(connections) == 1


@pytest.mark.parametrize(
    "place", [("", 2, 2), ("", 2, None), ("127.0.0.1", 2, 0), ("127.0.0.1:1", None, None)]
)
def test_an_impossible_place_is_refused(place):
    with pytest.raises(InputError, match="Give --"):
        join(*place, together=False)


def test_the_next_item_is_made_while_this_one_is_in_use():
    made = [threading.Event() for _ in range(5)]
    items = in_order(lambda n: made[n].set() or n, range(5), 1, ahead=2)
    assert next(items) == 0 and made[2].wait(60) and not made[3].is_set()
    assert list(items) == [1, 2, 3, 4]
