"""What earlier releases stored, in today's form. tests/stored/ has files that each of them wrote.

A format that changes gets a step here, and its reader knows only the newest.
"""

import json
from pathlib import Path
from typing import Any

from ddspmm_jax.core.files import load_json

_DATA = Path(__file__).with_name("migration_data")
# Settings that came after the first release, with the values that a model which lacks them was trained with.
_LATER_SETTINGS = _DATA / "later_settings.json"
_PRESETS_OF_VERSION_1 = _DATA / "presets_of_version_1.json"
# A stopped fine-tune of the prior holds no copy of its parent's autoencoder, and one of the autoencoder none
# of its parent's prior. So retired models stay here, by the names that they had, for those runs alone.
_RETIRED_MODELS = {
    "shipped": "first_model",
    "shipped_v1": "first_model",
    "shipped_paper": "first_paper_model",
}


def migrated_preset(stored: dict[str, Any]) -> dict[str, Any]:
    """A model's settings, with all of today's."""
    from flax.traverse_util import flatten_dict, unflatten_dict  # an estimate without a model needs no JAX

    settings = load_json(_LATER_SETTINGS) | flatten_dict(dict(stored), sep=".")
    if settings["autoencoder_loss"] == "drawn":
        settings["autoencoder_loss"] = "analytic"
    return unflatten_dict(settings, sep=".")


def migrated_model(stored: dict[str, Any]) -> dict[str, Any]:
    """model.json. Version 3 had a note classifier too. The note model does its work for every model."""
    later = {"refiner": None, "parent": ""}
    return later | stored | {"preset": migrated_preset(stored["preset"])}


def migrated_estimate(stored: dict[str, Any]) -> dict[str, Any]:
    """estimate.json. Version 1 made a player of every voice, and had no bars."""
    sources = [{"voice": 0, "kind": "", "marks": {}} | source for source in stored["sources"]]
    later = {"version": "0.1.0", "bars": [], "diagnostics": {}, "missing_s": []}
    return later | stored | {"sources": sources}


def _recipes(run: Path) -> list[dict[str, Any]]:
    return [load_json(path) for path in run.glob("training/*/recipe.json")]


def presets_of_run(run: Path) -> dict[str, Any]:
    """The presets as they were when the training run in this folder began. A new run has none."""
    path = run / "training" / "presets.json"
    if not path.exists():
        if not _recipes(run):
            return {}
        path = _PRESETS_OF_VERSION_1
    return {name: migrated_preset(preset) for name, preset in load_json(path).items()}


def retired_parent(run: Path, name: str) -> Path | None:
    """The folder of the retired model that a stopped run began from under this name, if it did."""
    recipes = _recipes(run)
    if not recipes or name not in _RETIRED_MODELS:
        return None
    folder = _DATA / _RETIRED_MODELS[name]
    autoencoder = load_json(folder / "model.json")["autoencoder"]
    # The other names now mean later models.
    return folder if name == "shipped_v1" or autoencoder in json.dumps(recipes) else None


def migrated_recipe(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """A training stage's recipe.json, for comparing with the one that is `wanted` now."""
    network = ["analytic" if x == "drawn" else x for x in stored.get("network", ())]
    stored = stored | ({"network": network} if network else {})
    if "mixtures" in wanted and "mixtures" not in stored:
        # A refiner's run was known by its estimates, which any later release rounds differently.
        return stored | {"mixtures": wanted["mixtures"], "probes": {}}
    return stored


def was_labelled_by_pyin(run: Path) -> bool:
    """Whether a stopped run began before SwiftF0 was the default tracker, or with labels of its own."""
    return not all(recipe.get("swiftf0") for recipe in _recipes(run))
