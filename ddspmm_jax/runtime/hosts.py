"""Several processes on one task: each has a number and its GPUs, and file locks keep them apart."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import locked

_VISIBLE_DEVICES = ("jax_cuda_visible_devices", "jax_rocm_visible_devices")


class Host(NamedTuple):
    number: int = 0
    processes: int = 1


ALONE = Host()


def join(coordinator: str, processes: int | None, number: int | None, *, together: bool) -> Host:
    """Finds this process's place and its GPUs. Call it before JAX computes anything.

    `coordinator` is HOST:PORT, "auto" or empty. Processes that do not compute `together` are connected only
    if nothing else can number them, because JAX ends all that are connected when one of them dies.
    """
    if not coordinator and (together or (processes, number) == (None, None)):
        return ALONE
    launch = _launch()
    if launch:
        processes, number = processes or launch.processes, launch.number if number is None else number
    host = Host(number, processes) if processes and number is not None and number < processes else None
    if coordinator != "auto":
        if host is None:
            raise InputError("Give --processes=N, and a --process_id from 0 to N - 1.")
        if coordinator and not coordinator.rpartition(":")[2].isdigit():
            raise InputError("Give --coordinator=HOST:PORT with the address of process 0, or auto.")

    import jax

    gpus = os.environ.get("JAX_LOCAL_DEVICE_IDS") or (launch.gpus if launch else None)
    if together or host is None:
        _connect(coordinator, processes, number)
    if gpus:  # after connecting, where JAX asks for a GPU by rank, be it visible or not
        for name in _VISIBLE_DEVICES:
            jax.config.update(name, gpus)
    return host or Host(jax.process_index(), jax.process_count())


def _connect(coordinator: str, processes: int | None, number: int | None) -> None:
    import jax

    # This service takes SIGTERM for itself, and the process then runs on.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            None if coordinator == "auto" else coordinator,
            processes,
            number,
            cluster_detection_method=None if coordinator == "auto" else "deactivate",
            coordinator_bind_address=coordinator if coordinator.startswith(("127.", "localhost:")) else None,
        )
    except ValueError as error:
        raise InputError(
            f"The other processes cannot be found: {error} Give --coordinator, --processes and --process_id."
        ) from error


class _Launch(NamedTuple):
    number: int
    processes: int
    gpus: str  # "all" that it sees, or the number of one among them


def _launch() -> _Launch | None:
    """Where Open MPI's mpirun or Slurm's srun has put this process, if either started it."""
    env = os.environ
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in env:
        number, processes, local = (int(env[f"OMPI_COMM_WORLD_{x}"]) for x in ("RANK", "SIZE", "LOCAL_RANK"))
        own_gpus = env["OMPI_COMM_WORLD_LOCAL_SIZE"] == "1"
    elif "SLURM_STEP_NUM_NODES" in env:
        number, processes, local = (int(env[f"SLURM_{x}"]) for x in ("PROCID", "NTASKS", "LOCALID"))
        # With --gpus-per-task, each process sees only its own GPUs, numbered from 0.
        own_gpus = int(env["SLURM_STEP_NUM_NODES"]) == processes or "SLURM_GPUS_PER_TASK" in env
    else:
        return None
    if visible := env.get("CUDA_VISIBLE_DEVICES") or env.get("ROCR_VISIBLE_DEVICES"):
        local %= len(visible.split(","))  # other bindings also show a process fewer GPUs than its rank
    return _Launch(number, processes, "all" if own_gpus else str(local))


class SharedTasks:
    """Tasks that processes take by locking them in a shared `folder`. Closing it lets go of all it holds."""

    def __init__(
        self, tasks: Sequence[str], folder: Path, host: Host, finished: Callable[[str], bool]
    ) -> None:
        self._order = list(dict.fromkeys([*tasks[host.number :: host.processes], *reversed(tasks)]))
        self._folder, self._finished, self._open = folder, finished, True
        self._held: dict[str, contextlib.ExitStack] = {}
        self._busy: list[str] = []

    def turns(self) -> Iterator[Iterator[str]]:
        """The tasks that this process is to do. It must `release` those of one turn before the next.

        The first turn is its own share, and then what others have not begun. Each further turn waits for a
        task of another process, so as to take over if that dies. At the end, each is `finished` or was given.
        """
        yield (task for task in self._order if self._take(task, wait=False))
        for task in self._busy:
            yield iter([task] if self._take(task, wait=True) else [])

    def _take(self, task: str, wait: bool) -> bool:
        if not self._open or self._finished(task):
            return False
        with contextlib.ExitStack() as stack:
            if not stack.enter_context(locked(self._folder / f"{file_key(task)}.lock", wait)):
                self._busy.append(task)
            elif self._open and not self._finished(task):
                self._held[task] = stack.pop_all()
        return task in self._held

    def release(self, task: str) -> None:
        self._held.pop(task, contextlib.ExitStack()).close()

    def close(self) -> None:
        self._open = False
        for task in list(self._held):
            self.release(task)


def file_key(text: str) -> str:
    """A short file name that stands for any text."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]
