"""Frozen settings of models and of their training. The defaults are the paper's."""

import dataclasses
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from ddspmm_jax.errors import InputError

T = TypeVar("T")
_SIZE = (1, 8192)


def check_ranges(config: Any, **ranges: tuple[float, float]) -> None:
    """Each named setting, or each of its entries, lies between its two bounds."""
    for name, (low, high) in ranges.items():
        value = getattr(config, name)
        if not all(low <= x <= high for x in (value if isinstance(value, tuple) else [value])):
            raise InputError(f"{name} cannot be {value}. Give a number from {low} to {high}.")


@dataclasses.dataclass(frozen=True)
class AutoencoderConfig:
    # "recurrent" is the paper's; "framewise" reads harmonics, has no GRU and obeys its loudness exactly.
    network: Literal["recurrent", "framewise"] = "recurrent"
    width: int = 512
    timbre_features: int = 16
    harmonics: int = 64
    noise_bands: int = 65
    reverb_s: float = 1.0
    # "power" is the level in dB re full scale; "mean_db" is the mean dB magnitude of the authors' code.
    loudness: Literal["power", "mean_db"] = "mean_db"

    def __post_init__(self) -> None:
        check_ranges(
            self,
            width=_SIZE,
            timbre_features=(1, 256),
            harmonics=(1, 512),
            noise_bands=(2, 513),
            reverb_s=(0, 4),
        )


@dataclasses.dataclass(frozen=True)
class PriorConfig:
    network: Literal["unet2d", "unet1d"] = "unet2d"
    channels: tuple[int, ...] = (64, 128, 256)
    bottleneck: int = 512
    step_embedding: int = 128
    instrument_embedding: int = 64
    score_weight: float = 0.1
    predicts: Literal["noise", "velocity"] = "noise"
    f0_residual: Literal["hz", "cents"] = "hz"
    rest_pitch: Literal["mean", "neighbour"] = "mean"
    note_inputs: bool = False
    # Loudness of notes and of rests. Empty takes both from the training data.
    score_levels_db: tuple[float, ...] = (-40.0, -60.0)
    diffusion_steps: int = 1000
    beta_first: float = 1e-4
    beta_last: float = 0.02

    def __post_init__(self) -> None:
        check_ranges(
            self, channels=_SIZE, bottleneck=_SIZE, step_embedding=(2, 8192), instrument_embedding=_SIZE
        )
        check_ranges(self, diffusion_steps=(2, 100_000), beta_first=(1e-8, 0.5), beta_last=(1e-8, 0.5))
        if not 1 <= len(self.channels) <= 8:
            raise InputError(f"channels cannot be {self.channels}. Give a width for each of 1 to 8 levels.")
        if len(self.score_levels_db) not in (0, 2):
            raise InputError("score_levels_db takes two levels, of notes and of rests, or none.")


@dataclasses.dataclass(frozen=True)
class StageConfig:
    """How one network is trained."""

    epochs: int = 2000
    steps: int = 0  # overrides epochs
    batch: int = 16
    crop_frames: int = 375
    learning_rate: float = 1e-3
    schedule: Literal["exponential", "cosine", "constant"] = "exponential"
    decay_rate: float = 0.98
    decay_steps: int = 1000
    clip_norm: float = 0.0  # 0 leaves gradients unclipped

    def __post_init__(self) -> None:
        check_ranges(
            self,
            epochs=(1, 10**9),
            steps=(0, 10**9),
            batch=_SIZE,
            crop_frames=(2, 8192),
            decay_steps=(1, 10**9),
        )
        check_ranges(self, learning_rate=(0, 1e6), decay_rate=(0, 1), clip_norm=(0, 1e9))


@dataclasses.dataclass(frozen=True)
class Preset:
    """A model's shape and the recipe that trains it."""

    autoencoder: AutoencoderConfig = AutoencoderConfig()
    prior: PriorConfig = PriorConfig()
    autoencoder_training: StageConfig = StageConfig(schedule="constant")
    prior_training: StageConfig = StageConfig()
    autoencoder_loss: Literal["multiscale", "drawn"] = "multiscale"
    timbre_noise: float = 0.0  # added while training, which keeps the decoder smooth
    label_dropout: float = 0.1  # how often the prior is told "any" instrument
    step_skew: float = 1.0  # the diffusion step is T·uniform^skew: above 1 favours low noise
    augmented_copies: int = 0  # of each stem; 0 trains on the stems as they are

    def __post_init__(self) -> None:
        check_ranges(
            self, timbre_noise=(0, 10), label_dropout=(0, 1), step_skew=(0.1, 10), augmented_copies=(0, 1000)
        )


_SMALL_STAGE = StageConfig(learning_rate=2e-3, schedule="cosine", clip_norm=1.0)
PRESETS = {
    "paper": Preset(),
    "small": Preset(
        autoencoder=AutoencoderConfig(network="framewise", width=192, reverb_s=0.0, loudness="power"),
        prior=PriorConfig(
            network="unet1d",
            channels=(80, 96, 128),
            bottleneck=128,
            step_embedding=64,
            predicts="velocity",
            f0_residual="cents",
            rest_pitch="neighbour",
            note_inputs=True,
            score_levels_db=(),
        ),
        autoencoder_training=dataclasses.replace(_SMALL_STAGE, steps=16000, batch=64, crop_frames=8),
        prior_training=dataclasses.replace(_SMALL_STAGE, steps=18000, batch=16, crop_frames=128),
        autoencoder_loss="drawn",
        timbre_noise=0.1,
        label_dropout=0.15,
        step_skew=2.0,
        augmented_copies=14,
    ),
}


def _convert(kind: Any, value: Any, name: str) -> Any:
    """`value`, from JSON or from a flag's text, as the annotated type of the setting `name`."""
    if typing.get_origin(kind) is Literal:
        if value not in typing.get_args(kind):
            raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(typing.get_args(kind))}.")
        return value
    if typing.get_origin(kind) is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else value
        return tuple(_convert(typing.get_args(kind)[0], item, name) for item in items)
    try:
        return {"true": True, "false": False}[str(value).lower()] if kind is bool else kind(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name} cannot be {value!r}. Give a value of type {kind.__name__}.") from None


def updated(config: T, values: Mapping[str, Any]) -> T:
    """`config` with checked `values`. Inner settings are nested mappings or dotted names."""
    kinds = typing.get_type_hints(type(config))
    for path, value in values.items():
        name, _, rest = path.partition(".")
        if name not in kinds:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(kinds)}.")
        if dataclasses.is_dataclass(kinds[name]):
            if not rest and not isinstance(value, Mapping):
                raise InputError(f"{name} is a group of settings. Name one of them, as in {name}.NAME=VALUE.")
            value = updated(getattr(config, name), {rest: value} if rest else value)
        elif rest:
            raise InputError(f"There is no setting {path!r}. Did you mean {name!r}?")
        else:
            value = _convert(kinds[name], value, name)
        config = dataclasses.replace(config, **{name: value})  # type: ignore[type-var]
    return config


def with_assignments(config: T, assignments: Iterable[str]) -> T:
    """`config` with texts such as "prior.channels=8,16" applied."""
    for text in assignments:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"The setting {text!r} has no value. Write it as NAME=VALUE.")
        config = updated(config, {name.strip(): value.strip()})
    return config
