import resource
import threading

import jax
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.jobs.hosts import Host, SharedTasks, join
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


def test_a_process_holds_more_tasks_than_it_may_open_files(tmp_path):
    names, limits = list(map(str, range(600))), resource.getrlimit(resource.RLIMIT_NOFILE)
    first, second = (SharedTasks(names, tmp_path, Host(k, 2), lambda _: False) for k in range(2))
    resource.setrlimit(resource.RLIMIT_NOFILE, (512, limits[1]))
    try:
        taken = [list(next(tasks.turns())) for tasks in (first, second)]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        first.close()
        second.close()
    assert [len(x) for x in taken] == [600, 0]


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
    others = "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "SLURM_GPUS_PER_TASK", "SLURM_STEP_NUM_TASKS"
    for name in (*others, *SLURM, *MPI):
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


@pytest.mark.parametrize(("launcher", "absent"), [(x, name) for x in (SLURM, MPI) for name in x])
def test_flags_number_a_process_whose_launcher_leaves_a_variable_out(
    monkeypatch, connections, launcher, absent
):
    for name in launcher.keys() - {absent}:
        monkeypatch.setenv(name, launcher[name])
    assert join("", 3, 1, together=False) == Host(1, 3)


def test_a_slurm_step_counts_its_own_tasks(monkeypatch, connections):
    for name, value in (SLURM | {"SLURM_STEP_NUM_TASKS": "12"}).items():
        monkeypatch.setenv(name, value)
    assert join("auto", None, None, together=False) == Host(7, 12)
    monkeypatch.delenv("SLURM_NTASKS")
    assert join("auto", None, None, together=False) == Host(7, 12)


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
