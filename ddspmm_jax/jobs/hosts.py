"""Several processes on one task: each has a number and its GPUs, and file locks keep them apart.

Which GPUs a process takes:

- Alone on its host under Slurm or Open MPI, or started with Slurm's `--gpus-per-task`: all that it sees.
- One of several on a host under Slurm or Open MPI: one of those that it sees, by its rank on the host.
- Started by hand: all that it sees. On a shared host, give each its own `CUDA_VISIBLE_DEVICES`.
- With `JAX_LOCAL_DEVICE_IDS` set: those.
"""

import contextlib
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import file_key, locked

_VISIBLE_DEVICES = ("jax_cuda_visible_devices", "jax_rocm_visible_devices")
_POLL_S = 0.2  # between looks at a task that another process has


class Host(NamedTuple):
    """This process's number, from 0, among so many."""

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
        processes = processes or launch.processes
        number = launch.number if number is None else number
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
    """Where Open MPI's mpirun or Slurm's srun has put this process, if either started it and says so."""
    env = os.environ
    try:
        if "OMPI_COMM_WORLD_LOCAL_SIZE" in env:
            number = int(env["OMPI_COMM_WORLD_RANK"])
            processes = int(env["OMPI_COMM_WORLD_SIZE"])
            local = int(env["OMPI_COMM_WORLD_LOCAL_RANK"])
            own_gpus = env["OMPI_COMM_WORLD_LOCAL_SIZE"] == "1"
        else:
            number = int(env["SLURM_PROCID"])
            local = int(env["SLURM_LOCALID"])
            processes = int(env.get("SLURM_STEP_NUM_TASKS") or env["SLURM_NTASKS"])
            # With --gpus-per-task, each process sees only its own GPUs, numbered from 0.
            own_gpus = int(env["SLURM_STEP_NUM_NODES"]) == processes or "SLURM_GPUS_PER_TASK" in env
    except (KeyError, ValueError):
        return None
    if visible := env.get("CUDA_VISIBLE_DEVICES") or env.get("ROCR_VISIBLE_DEVICES"):
        local %= len(visible.split(","))  # other bindings also show a process fewer GPUs than its rank
    return _Launch(number, processes, "all" if own_gpus else str(local))


class SharedTasks:
    """Tasks that processes take by claiming them in a shared `folder`. Closing it lets go of all it holds.

    A claim is a file that names its process, and counts while that process holds its own lock. So any number
    of tasks take one open file, and a kill frees them all.
    """

    def __init__(
        self, tasks: Sequence[str], folder: Path, host: Host, finished: Callable[[str], bool]
    ) -> None:
        self._order = list(dict.fromkeys([*tasks[host.number :: host.processes], *reversed(tasks)]))
        self._folder = folder
        self._finished = finished
        self._open = True
        self._held: dict[str, Path] = {}
        self._busy: list[str] = []
        self._name = uuid.uuid4().hex
        self._alive = contextlib.ExitStack()
        self._alive.enter_context(locked(self._lock_of(self._name)))

    def turns(self) -> Iterator[Iterator[str]]:
        """The tasks that this process is to do. It must `release` those of one turn before the next.

        The first turn is its own share, and then what others have not begun. Each further turn waits for a
        task of another process, so as to take over if that dies. At the end, each is `finished` or was given.
        """
        yield (task for task in self._order if self._take(task, wait=False))
        for task in self._busy:
            yield iter([task] if self._take(task, wait=True) else [])
        self.close()

    def _take(self, task: str, wait: bool) -> bool:
        if not self._open or self._finished(task):
            return False
        while self._open and not self._claim(task):
            if not wait:
                self._busy.append(task)
                return False
            time.sleep(_POLL_S)
        if not self._open or self._finished(task):
            self.release(task)
        return task in self._held

    def _claim(self, task: str) -> bool:
        claim = self._folder / f"{file_key(task)}.claim"
        with locked(self._folder / "claiming.lock"):
            with contextlib.suppress(FileNotFoundError):
                owner = claim.read_text("ascii", "replace")
                with locked(self._lock_of(owner), wait=False) as gone:
                    if not gone:
                        return False
            claim.write_text(self._name, "ascii")
            self._held[task] = claim
        return True

    def _lock_of(self, process_name: str) -> Path:
        return self._folder / f"{file_key(process_name)}.lock"

    def release(self, task: str) -> None:
        """Gives up the claim on a task."""
        if claim := self._held.pop(task, None):
            claim.unlink(missing_ok=True)

    def close(self) -> None:
        """Gives up all claims, and takes no more tasks."""
        self._open = False
        with self._alive:
            for task in list(self._held):
                self.release(task)
