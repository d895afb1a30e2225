"""A released method carried the settings of its loss, and some settings had other names."""

import functools
from typing import Any

from ddspmm_jax.scene.phase_free import PhaseFree
from ddspmm_jax.scene.settings import Observation, Settings, Sources
from ddspmm_jax.scene.waveform import Multiscale

# Today's name: the released one, which an estimate still records.
RELEASED_NAMES = {
    "dual_weight": "rebound",
    "edge_gradient_scale": "edge_trust",
    "smoothness_weights": "even",
    "l2_weights": "near",
    "note_l2_weights": "near_note",
    **{f"{name}_l2_weight": f"near_{name}" for name in ("partials", "spectrum", "cents", "envelope")},
}
_NEW = ("accompaniment", "accompaniment_steps", "rest", "correction_unit_db", "jump_penalty", "room_steps")
MOVED = {"loss": "auto", "bfloat16": False} | {
    RELEASED_NAMES.get(name, name): value
    for part in (PhaseFree(), Multiscale(), Sources(), Observation())
    for name, value in vars(part).items()
    if name not in _NEW
}


class CarriesSettings(Settings):
    """Takes the `MOVED` settings as keywords, and offers them as attributes."""

    carried: tuple[tuple[str, Any], ...] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        init = cls.__init__

        @functools.wraps(init)
        def taking(self: Any, carried: tuple = (), **values: Any) -> None:
            moved = {k: values.pop(k) for k in MOVED if k in values and k not in cls.__dataclass_fields__}
            init(self, carried=tuple((dict(carried) | moved).items()), **values)

        cls.__init__ = taking  # type: ignore

    def __getattr__(self, name: str) -> Any:
        if name in MOVED:
            return dict(self.carried).get(name, MOVED[name])
        return object.__getattribute__(self, name)


def carried_by(method: CarriesSettings) -> dict[str, Any]:
    """Its settings for the other parts. A field of such a name but of another type is the method's alone."""
    fields = {k: x for k, x in vars(method).items() if k in MOVED}
    same = {k: x for k, x in fields.items() if k == "loss" or isinstance(x, str) == isinstance(MOVED[k], str)}
    return dict(method.carried) | same
