"""Which source model plays an instrument."""

from typing import Any

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.model.model import Model
from ddspmm_jax.sources.base import SourceModel
from ddspmm_jax.sources.harmonic import Harmonic
from ddspmm_jax.sources.line import Ddsp
from ddspmm_jax.sources.struck.instruments import Harpsichord, Piano, Plucked
from ddspmm_jax.sources.unscored import Unscored

# Besides instruments, a part's `name` may be one of these.
LINE = ""  # of harmonics: what the methods estimate
PIZZICATO = "pizzicato"
UNSCORED = "(unscored)"  # it has no part
# Instrument: its `SourceModel`, or that class's dotted path. Any other plays a line.
SOURCE_MODELS: dict[str, Any] = {
    "piano": Piano,
    "harpsichord": Harpsichord,
    "guitar": Plucked,
    "harp": Plucked,
    PIZZICATO: Plucked,
}


def source_model(name: str, model: Model | None, grid: Grid) -> SourceModel:
    """The source model that a part names."""
    known = SOURCE_MODELS | {LINE: Ddsp if model else Harmonic, UNSCORED: Unscored}
    if name not in known:
        raise InputError(
            f"There is no source model {name!r}. Add it to SOURCE_MODELS, or upgrade ddspmm-jax."
        )
    return imported(known[name])(model, grid)
