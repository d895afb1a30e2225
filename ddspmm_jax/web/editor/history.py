"""A list of edits with the steps that led to it. They are saved in one file, so undo outlasts the page."""

import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.editing.edit_list import (
    Edit,
    edits_from_json,
    edits_to_json,
    read_list,
    write_list,
)

_MAX_STEPS = 200
EditList = tuple[Edit, ...]


class Step(NamedTuple):
    """Puts `edits` in the place of those from `start` to `stop`."""

    start: int
    stop: int
    edits: EditList

    @classmethod
    def between(cls, old: EditList, new: EditList) -> "Step":
        """The step that turns the `old` list into the `new` one."""
        start = _shared(old, new)
        end = _shared(old[start:][::-1], new[start:][::-1])
        return cls(start, len(old) - end, new[start : len(new) - end])

    def made_in(self, edits: EditList) -> EditList:
        """The list after this step."""
        return edits[: self.start] + self.edits + edits[self.stop :]


def _shared(some: EditList, others: EditList) -> int:
    """How many edits two lists begin with alike."""
    differing = (k for k, (one, other) in enumerate(zip(some, others, strict=False)) if one != other)
    return next(differing, min(len(some), len(others)))


@dataclasses.dataclass(frozen=True)
class History:
    """A list of edits, with the steps that undo and redo changes to it."""

    edits: EditList = ()
    undo: tuple[Step, ...] = ()  # the last is taken first
    redo: tuple[Step, ...] = ()

    def changed(self, edits: EditList) -> "History":
        """With these edits, as one more change that can be undone."""
        return History(edits, (*self.undo, Step.between(edits, self.edits))[-_MAX_STEPS:])

    def undone(self) -> "History":
        """Before the last change, if there is one."""
        if not self.undo:
            return self
        edits = self.undo[-1].made_in(self.edits)
        return History(edits, self.undo[:-1], (*self.redo, Step.between(edits, self.edits)))

    def redone(self) -> "History":
        """After the last change that was undone, if there is one."""
        mirrored = History(self.edits, self.redo, self.undo).undone()
        return History(mirrored.edits, mirrored.redo, mirrored.undo)

    def save(self, path: Path) -> None:
        """Writes the edits with their history."""
        steps = {"undo": _stored(self.undo), "redo": _stored(self.redo), "checksum": _checksum(self.edits)}
        write_list(edits_to_json(self.edits) | {"history": steps}, path)

    @classmethod
    def load(cls, path: Path) -> "History":
        """A list that something else has written or changed has no steps: their order is not known."""
        listed, stored = read_list(path)
        edits = tuple(listed)
        match stored.get("history"):
            case {"undo": list(undo), "redo": list(redo), "checksum": given} if given == _checksum(edits):
                return cls(edits, tuple(_step(x, path) for x in undo), tuple(_step(x, path) for x in redo))
        return cls(edits)


def _checksum(edits: EditList) -> int:
    return zlib.crc32(json.dumps(edits_to_json(edits)).encode())


def _stored(steps: tuple[Step, ...]) -> list[dict[str, Any]]:
    return [{"start": step.start, "stop": step.stop, **edits_to_json(step.edits)} for step in steps]


def _step(stored: Any, path: Path) -> Step:
    match stored:
        case {"start": int(start), "stop": int(stop)}:
            return Step(start, stop, tuple(edits_from_json(stored)))
    raise InputError(f'{path} has a damaged "history". Delete that entry; the edits do not need it.')
