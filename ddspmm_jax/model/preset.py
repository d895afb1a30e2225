"""A model's shape and the recipe that trains it.

A new setting needs its value for earlier models in io/migration_data/later_settings.json.
"""

import dataclasses
from typing import Literal

from ddspmm_jax.core.config import SIZE_RANGE, check_ranges
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.priors.config import PriorConfig

STAGES = ("all", "autoencoder", "prior", "refiner")  # of training. "all" leaves out the refiner


@dataclasses.dataclass(frozen=True)
class AutoencoderConfig:
    """The shape of an autoencoder. The defaults are the paper's."""

    # "recurrent" is the paper's; "framewise" reads harmonics, has no GRU and obeys its loudness exactly.
    network: Literal["recurrent", "framewise"] = "recurrent"
    width: int = 512
    timbre_features: int = 16
    harmonics: int = 64
    noise_bands: int = 65
    reverb_s: float = 1.0
    # "power" is the level in dB re full scale; "mean_db" is the mean dB magnitude of the authors' code.
    loudness: Literal["power", "mean_db"] = "mean_db"
    # "instance", the authors' code's, hides a segment's mean spectrum from the encoder; "fixed" keeps it.
    mfcc_norm: Literal["instance", "fixed"] = "instance"
    mels: int = 128  # under the 30 MFCCs. Narrow bands mostly hear the noise between the harmonics

    def __post_init__(self) -> None:
        check_ranges(
            self,
            width=SIZE_RANGE,
            timbre_features=(1, 256),
            harmonics=(1, 512),
            noise_bands=(2, 513),
            reverb_s=(0, 4),
            mels=(30, 128),
        )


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
    # "muon" takes the matrices and leaves all else to Adam; "muon_conv" also takes convolutions' kernels.
    # A dotted path names a function of the schedule.
    optimizer: Literal["adam", "muon", "muon_conv"] | str = "adam"
    weight_decay: float = 0.0  # of the matrices, under Muon
    ema_decay: float = 0.0  # above 0, the model gets this moving average of the weights

    def __post_init__(self) -> None:
        check_ranges(
            self,
            epochs=(1, 10**9),
            steps=(0, 10**9),
            batch=SIZE_RANGE,
            crop_frames=(2, 8192),
            decay_steps=(1, 10**9),
            weight_decay=(0, 1e3),
        )
        check_ranges(
            self, learning_rate=(0, 1e6), decay_rate=(0, 1), ema_decay=(0, 0.99999), clip_norm=(0, 1e9)
        )


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """How each augmented copy of a stem differs from the recording."""

    # A copy is played faster or slower, by a normal draw of semitones that is rounded and then limited.
    shift_mean_semitones: float = 0.0
    shift_deviation_semitones: float = 1.4
    # A slowed copy has an empty top band, which no recording has. A mean of dB hears that.
    shift_limits_semitones: tuple[int, int] = (-3, 3)
    elsewhere_share: float = 0.65  # of copies, which get another microphone and room
    misaligned_share: float = 0.4  # of copies, whose notes' edges are moved
    own_tuning: bool = True  # whether the score is tuned to each player, or to A440 as in the paper
    detuning_cents: float = 8.0  # the deviation of the score from that tuning

    def __post_init__(self) -> None:
        check_ranges(self, shift_mean_semitones=(-12, 12), shift_deviation_semitones=(0, 12))
        check_ranges(self, shift_limits_semitones=(-12, 12), detuning_cents=(0, 100))
        check_ranges(self, elsewhere_share=(0, 1), misaligned_share=(0, 1))


@dataclasses.dataclass(frozen=True)
class Preset:
    """A model's shape and the recipe that trains it."""

    autoencoder: AutoencoderConfig = AutoencoderConfig()
    prior: PriorConfig = dataclasses.field(default_factory=PriorConfig)
    autoencoder_training: StageConfig = StageConfig(schedule="constant")
    prior_training: StageConfig = StageConfig()
    autoencoder_loss: Literal["multiscale", "analytic"] | str = "multiscale"  # or a dotted path
    timbre_noise: float = 0.0  # added while training, which keeps the decoder smooth
    label_dropout: float = 0.1  # how often the prior is given "any" instrument
    step_skew: float = 1.0  # the diffusion step is T·uniform^skew: above 1 favours low noise
    augmented_copies: int = 0  # of each stem; 0 trains on the stems as they are
    augmentation: Augmentation = Augmentation()
    grid: Grid = GRID
    unvoiced_f0: Literal["score", "nearest"] = "score"  # or the nearest voiced frame's, which needs no score
    crepe_over_labels: bool = False  # whether --f0=crepe also replaces a data set's own F0 labels
    crops: Literal["random", "disjoint"] = "random"
    step_draws: Literal["stratified", "independent"] = "stratified"  # of a batch's diffusion steps
    stft: Literal["normalized", "plain"] = "normalized"  # in the multi-scale loss
    context_frames: int = 0  # on either side of a crop, for the encoder alone; 2 fill its windows
    players: int = 1  # of one piece, who make one example for the prior together
    column_weights: tuple[float, float, float] = (
        1.0,
        1.0,
        1.0,
    )  # in its loss: F0, loudness, a timbre feature
    refiner_width: int = 48
    refiner_stages: int = 2
    refiner_segments: int = 1000  # mixtures that are estimated, for it to learn from
    refiner_training: StageConfig = StageConfig(
        steps=10000,
        batch=4,
        crop_frames=96,
        learning_rate=3e-3,
        schedule="cosine",
        clip_norm=1.0,
        optimizer="muon",
        ema_decay=0.995,
    )

    @property
    def refiner_shape(self) -> tuple[int, int]:
        """The refiner's width and its stages."""
        return self.refiner_width, self.refiner_stages

    def __post_init__(self) -> None:
        check_ranges(
            self, timbre_noise=(0, 10), label_dropout=(0, 1), step_skew=(0.1, 10), augmented_copies=(0, 1000)
        )
        check_ranges(self, context_frames=(0, 8192), players=(1, 64), column_weights=(0, 1e6))
        check_ranges(self, refiner_width=SIZE_RANGE, refiner_stages=(1, 16), refiner_segments=(1, 10**6))
        if self.prior.attention and self.players == 1:
            raise InputError(
                "prior.attention learns from players who play together. Set players too, such as to 4."
            )


_SMALL_STAGE = StageConfig(learning_rate=2e-3, schedule="cosine", clip_norm=1.0)
PRESETS = {
    "paper": Preset(
        label_dropout=0.0,
        unvoiced_f0="nearest",
        crepe_over_labels=True,
        crops="disjoint",
        step_draws="independent",
        stft="plain",
    ),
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
        autoencoder_loss="analytic",
        timbre_noise=0.1,
        label_dropout=0.15,
        step_skew=2.0,
        augmented_copies=14,
    ),
}
