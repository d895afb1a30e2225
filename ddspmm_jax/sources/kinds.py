"""Which kind of sound an instrument makes."""

from typing import Any

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.sources.ddsp.kind import Ddsp
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.harmonic import Harmonic
from ddspmm_jax.sources.kind import Kind, NoteKind
from ddspmm_jax.sources.struck.kind import Harpsichord, Piano, Plucked

PIZZICATO = "pizzicato"  # the kind of any line's plucked notes
REST = "(rest)"  # no instrument's name
# Instrument: its `Kind`, or that class's dotted path. Any other plays a line of harmonics.
KINDS: dict[str, Any] = {
    "piano": Piano,
    "harpsichord": Harpsichord,
    "guitar": Plucked,
    "harp": Plucked,
    PIZZICATO: Plucked,
}


def kind_of(name: str, model: Model | None, grid: Grid) -> Kind | NoteKind:
    """`name` is a part's `kind`."""
    if name and name not in KINDS:
        raise InputError(f"There is no kind of sound {name!r}. Add it to KINDS, or upgrade ddspmm-jax.")
    return (imported(KINDS[name]) if name else Ddsp if model else Harmonic)(model, grid)
