"""Several processes on one task: `jax.distributed` numbers them, and file locks keep them apart."""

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
    """Finds this process's place. Call it before JAX computes anything.

    `coordinator` is HOST:PORT, "auto" or empty. Processes that do not compute `together` part again at
    once, because JAX would end them all when one of them dies.
    """
    if coordinator != "auto":
        if not coordinator and (together or (processes, number) == (None, None)):
            return ALONE
        if not _launcher() and (processes is None or number is None or number >= processes):
            raise InputError("Give --processes=N, and a --process_id from 0 to N - 1.")
        if not coordinator and processes is not None and number is not None:
            return Host(number, processes)
        if not coordinator.rpartition(":")[2].isdigit():
            raise InputError("Give --coordinator=HOST:PORT with the address of process 0, or auto.")

    import jax

    # This service takes SIGTERM for itself, and the process then runs on.
    jax.config.update("jax_enable_preemption_service", False)
    visible = {name: jax.config.values[name] for name in _VISIBLE_DEVICES}
    try:
        jax.distributed.initialize(
            None if coordinator == "auto" else coordinator,
            processes,
            number,
            cluster_detection_method=None if coordinator == "auto" or _launcher() else "deactivate",
            coordinator_bind_address=coordinator if coordinator.startswith(("127.", "localhost:")) else None,
        )
    except ValueError as error:
        raise InputError(
            f"The other processes cannot be found: {error} Give --coordinator, --processes and --process_id."
        ) from error
    # JAX gives each of a launcher's processes one GPU. One that has its host to itself should have them all.
    if _launcher() == "one a host" and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        for name, value in visible.items():
            jax.config.update(name, value)
    state = jax._src.distributed.global_state  # jax.process_index() would tie the devices together
    host = Host(state.process_id, state.num_processes)
    if not together:
        jax.distributed.shutdown()
        state.process_id, state.num_processes, state.coordinator_address = 0, 1, None
    return host


def _launcher() -> str:
    """How Slurm or Open MPI has placed the processes, if either started them."""
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in os.environ:
        return "one a host" if os.environ["OMPI_COMM_WORLD_LOCAL_SIZE"] == "1" else "several a host"
    if "SLURM_STEP_NUM_NODES" in os.environ:
        alone = os.environ["SLURM_STEP_NUM_NODES"] == os.environ.get("SLURM_NTASKS")
        return "one a host" if alone else "several a host"
    return ""


def share_out(
    tasks: Sequence[str], folder: Path, host: Host, finished: Callable[[str], bool]
) -> Iterator[str]:
    """Yields the tasks that this process is to do, each locked in the shared `folder` until the next.

    A process takes its own share, then what others have not begun, and then waits for the rest, so as
    to take over from one that dies. At the end, each task is `finished` or has been yielded here.
    """
    own = tasks[host.number :: host.processes]
    waiting = list(dict.fromkeys([*own, *reversed(tasks)]))
    for wait in (False, True):
        turn, waiting = waiting, []
        for task in turn:
            if finished(task):
                continue
            with locked(folder / f"{file_key(task)}.lock", wait) as mine:
                if not mine:
                    waiting.append(task)
                elif not finished(task):
                    yield task


def file_key(text: str) -> str:
    """A short file name that stands for any text."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]
