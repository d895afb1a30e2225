"""A list of edits: made in an estimate, saved and loaded."""

import dataclasses
import json
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, atomic_file, check_version, existing_file, user_path
from ddspmm_jax.editing.curves import Edit as Edit
from ddspmm_jax.editing.curves import edit_curves
from ddspmm_jax.estimates.estimate import Estimate, voice_fields

FORMAT_VERSION = 1
Edits = Iterable[Edit] | Edit | str | os.PathLike  # a path names a saved list
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Edit)}
_INDICES = ("source", "voice", "note")


def apply_edits(estimate: Estimate, edits: Edits) -> Estimate:
    """A new estimate, with the edits made in its curves and notes, in order. `render` gives it its audio."""
    pending = []
    for edit in listed(edits):
        pending.append(edit)
        if edit.instrument is not None:
            estimate = _with_instrument(edit_curves(estimate, pending), edit, edit.instrument)
            pending = []
    return edit_curves(estimate, pending)


def _with_instrument(estimate: Estimate, edit: Edit, instrument: str) -> Estimate:
    from ddspmm_jax.editing.performing import change_instrument  # only this edit needs JAX

    changed = change_instrument(estimate, edit.source, instrument)
    if not edit.is_confined:
        return changed
    timbre = np.array(estimate.voices.timbre)
    for voice, _, frames in edit.places(estimate):
        timbre[voice, frames] = changed.voices.timbre[voice, frames]
    fields = voice_fields(estimate.score, estimate.voices._replace(timbre=timbre))
    return dataclasses.replace(estimate, **fields)


def listed(edits: Edits) -> tuple[Edit, ...]:
    """The edits of a list, or of the saved one at a path."""
    if isinstance(edits, str | os.PathLike):
        return tuple(load_edits(edits))
    found = tuple(edits) if isinstance(edits, Iterable) else (edits,)
    if not all(isinstance(edit, Edit) for edit in found):
        raise InputError("Give the edits as `Edit` values, or as the path of a saved list.")
    return found


def edits_to_json(edits: Iterable[Edit]) -> dict[str, Any]:
    """What a saved list holds. A field at its default is left out."""
    rows = [
        {name: np.asarray(value).item() for name, value in vars(edit).items() if value != _DEFAULTS[name]}
        for edit in edits
    ]
    return {"format_version": FORMAT_VERSION, "edits": rows}


def edits_from_json(stored: Any) -> list[Edit]:
    """The checked edits of what `edits_to_json` gave."""
    match stored:
        case {"format_version": int(version) | float(version)} if version > FORMAT_VERSION:
            check_version("The list", version, FORMAT_VERSION)
        case {"format_version": int() | 1.0, "edits": list(rows)}:
            return [_edit(number, row) for number, row in enumerate(rows, 1)]
    raise InputError(
        'A list of edits looks like {"format_version": 1, "edits": [{"source": 0, "cents": 9}]}.'
    )


def _edit(number: int, row: Any) -> Edit:
    row = row if isinstance(row, dict) else {}
    # JSON has one kind of number, and pandas and R write a whole one as 1.0.
    row = row | {k: int(x) for k in _INDICES if isinstance(x := row.get(k), float) and x.is_integer()}
    if not isinstance(row.get("source"), int):
        raise InputError(f'Edit {number} has no "source". Give the player\'s index, a whole number from 0.')
    if unknown := sorted(row.keys() - _DEFAULTS.keys()):
        raise InputError(f"Edit {number} has {unknown[0]!r}. Choose from: {', '.join(_DEFAULTS)}.")
    try:
        return Edit(**row)
    except InputError as error:
        raise InputError(f"Edit {number}: {error}") from None


def write_list(stored: dict[str, Any], path: str | os.PathLike) -> None:
    """Writes a list's JSON whole or not at all."""
    text = json.dumps(stored, indent=1) + "\n"
    try:
        with atomic_file(user_path(path)) as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Check the space and rights."
        ) from error


def load_edits(path: str | os.PathLike) -> list[Edit]:
    """The edits of a saved list."""
    return read_list(path)[0]


def read_list(path: str | os.PathLike) -> tuple[list[Edit], dict[str, Any]]:
    """The edits, and all that their file holds."""
    path = existing_file(path, MAX_TEXT_BYTES)
    try:
        stored = json.loads(path.read_bytes())
        return edits_from_json(stored), stored
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}. Correct it, or save the edits again.") from None
