"""The saved states of a training stage."""

import contextlib
import re
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp


@contextlib.contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """A path to the folder that Orbax cannot take for a pattern, or TensorStore for an address."""
    with tempfile.TemporaryDirectory() as scratch:
        if re.search(r"[][*?#%|{}]", str(folder)):
            Path(scratch, "link").symlink_to(folder, target_is_directory=True)
            folder = Path(scratch, "link")
        yield folder


def remove_private_names(folder: Path) -> None:
    """People pass the folder on. Orbax writes its absolute path, and TensorBoard's logs name the host."""
    if jax.process_index():
        return
    for marker in folder.glob("checkpoints/**/commit_success.txt"):  # only its presence counts
        marker.write_bytes(b"")
    for log in list(folder.glob("tensorboard/events.out.tfevents.*.*")):
        began = log.name.split(".")[3]
        log.rename(log.with_name(f"events.out.tfevents.{began}-{uuid.uuid4().hex[:8]}"))


@contextlib.contextmanager
def checkpoints_in(folder: Path) -> Iterator[ocp.CheckpointManager]:
    """The manager of the last two."""
    options = ocp.CheckpointManagerOptions(
        max_to_keep=2, cleanup_tmp_directories=True, enable_async_checkpointing=False
    )
    with (
        _plainly_named(folder.resolve()) as plain,
        ocp.CheckpointManager(plain / "checkpoints", options=options) as manager,
    ):
        yield manager


def _stored_leaves(state: Any) -> list[Any]:
    """Orbax cannot store empty arrays, and a list of leaves does not depend on Optax's class names."""
    return [leaf for leaf in jax.tree.leaves(state) if leaf.size]


def save(manager: ocp.CheckpointManager, step: int, state: Any) -> None:
    """Stores the state after this step."""
    manager.save(step, args=ocp.args.StandardSave(_stored_leaves(state)))


def latest(manager: ocp.CheckpointManager, start: Any) -> tuple[int, Any]:
    """The last saved step and its state, or 0 and `start`."""
    if not (step := manager.latest_step()):
        return 0, start
    restored = iter(manager.restore(step, args=ocp.args.StandardRestore(_stored_leaves(start))))
    return step, jax.tree.map(lambda leaf: next(restored) if leaf.size else leaf, start)
