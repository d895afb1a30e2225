"""Whether the checkpoints in a folder belong to the run that is asked for."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.config import name_of
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json
from ddspmm_jax.io.migrations import migrated_recipe

FORMAT_VERSION = 1
_ROUNDING = 3e-4  # of a loss, between processors


def _agrees(stored: Any, wanted: Any) -> bool:
    """Settings that came after the checkpoints were written do not count."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return all(_agrees(value, wanted.get(name)) for name, value in stored.items())
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(_agrees, stored, wanted))
    return stored == wanted


def claim(folder: Path, recipe: dict[str, Any], steps: int, probes: dict[str, float]) -> None:
    """Refuses to continue checkpoints that another recipe or network made. A run may be made longer.

    `probes` holds the loss of fixed weights on a fixed batch, under a name for what else could change it.
    """
    path = folder / "recipe.json"
    wanted = json.loads(json.dumps({"format_version": FORMAT_VERSION} | recipe, default=name_of))
    saved = [int(entry.name) for entry in folder.glob("checkpoints/*") if entry.name.isdigit()]
    if path.exists() and saved:
        stored = migrated_recipe(json.loads(path.read_bytes()), wanted)
        if steps >= max(saved):
            stored["schedule"] |= {name: wanted["schedule"][name] for name in ("steps", "epochs")}
        changed = [name for name in wanted if not _agrees(stored.get(name), wanted[name])]
        before = [stored.get("probes", {}).get(name, value) for name, value in probes.items()]
        if not changed and not np.allclose(before, list(probes.values()), _ROUNDING, equal_nan=True):
            changed = ["network or loss: its code has been edited"]
        if changed:
            raise InputError(
                f"{folder} holds checkpoints of a run with another {' and '.join(changed)}. "
                "Choose another --out, or delete that folder to start again."
            )
    save_json(path, wanted | {"probes": probes})
