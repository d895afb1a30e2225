"""The first step of an estimate: a recording and its score become a timeline of segments."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment.missing_player import missing_player
from ddspmm_jax.alignment.singing import sung_cents
from ddspmm_jax.core.degradation import observed_frames
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.makeup import makeup_db, with_gain
from ddspmm_jax.core.score import ANY_INSTRUMENT, Part, Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.preprocessing import Preprocessed, align, preprocess
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.pipeline.voices import with_source_models
from ddspmm_jax.scene.timeline import Timeline, lay_out


class Request(NamedTuple):
    """One recording to estimate. Those that are estimated together differ only in their preprocessing."""

    config: Config
    recording: Recording | Stretch
    score: Score
    start_s: float = 0.0
    end_s: float | None = None
    resume: Path | None = None  # where finished segments are kept


class Prepared(NamedTuple):
    """A recording that is ready for its segments to be solved."""

    config: Config
    resume: Path | None
    start_s: float
    recording: Recording
    repaired: Recording
    score: Score
    timeline: Timeline
    lacks_player: bool  # whether notes seem to sound that the score does not have
    warnings: tuple[str, ...]


def unknown_instrument_notices(model: Model | None, score: Score) -> tuple[str, ...]:
    """A warning for each instrument of a line that the model has not learned."""
    if model is None:
        return ()
    lines = (part for part in score.parts if not part.source_model)
    names = dict.fromkeys(part.instrument for part in lines if not model.label_of(part))
    if not model.preset.label_dropout:
        known = ", ".join(model.instruments[1:])
        return tuple(
            f"The model's prior has learned neither {name!r} nor an instrument in general, so that part "
            f"may be far off. Name the nearest of these with --instruments: {known}."
            for name in names
        )
    return tuple(
        f'The model has not learned the {name}, so it uses "any" instrument.'
        for name in names
        if name != ANY_INSTRUMENT
    )


def _makeup_db(model: Model | None, given: Preprocessed, parts: tuple[Part, ...]) -> np.ndarray | None:
    """None where there is none, or where it could not be taken off again."""
    tone_follows_level = model and model.preset.autoencoder.network == "recurrent"
    if tone_follows_level or (given.damage.clip_level and not given.damage.declip):
        return None
    grid = model.grid if model else GRID
    observed = observed_frames(grid.frame_count(len(given.mono)), given.damage.missing_s, grid)
    gain_db = makeup_db(given.mono, parts, observed, grid)
    return gain_db if gain_db.any() else None


def _timeline(config: Config, model: Model | None, given: Preprocessed, score: Score) -> Timeline:
    played = tuple(part.take(part.mark("played")) for part in score.parts)
    gain_db = _makeup_db(model, given, played) if config.preprocessing.makeup_gain else None
    mono = given.mono if gain_db is None else with_gain(given.mono, gain_db, model.grid if model else GRID)
    timeline = lay_out(model, mono, played, given.tuning_cents, config.sampling.overlap_frames)
    timeline = dataclasses.replace(
        timeline,
        makeup_db=gain_db,
        even_segments=config.sampling.even_segments,
        missing_s=given.damage.missing_s,
        degradation=given.damage.degradation(timeline.gain_db),
    )
    timeline = timeline.detuned(given.drift_cents(timeline.grid.time_s(timeline.frames)))
    if config.sources.accompaniment:
        return timeline.detuned(sung_cents(given.repaired.mono, timeline))
    return timeline


def prepare(model: Model | None, request: Request) -> Prepared:
    """Repairs the recording, aligns the score to it, and brings both to the model's grid and level."""
    config, recording, score, start_s, end_s, resume = request
    sources = config.sources
    aligned = align(config.preprocessing, recording, score, start_s, end_s)
    given = preprocess(config.preprocessing, model, aligned, start_s)
    score = with_source_models(given.score, sources.accompaniment)
    lacking = missing_player(given.repaired.mono, score, given.tuning_cents, start_s, sources.rest)
    timeline = dataclasses.replace(
        _timeline(config, model, given, score),
        fits_unscored=sources.accompaniment and (sources.rest or bool(lacking)),
    )
    notices = *given.warnings, *lacking, *config.warnings, *unknown_instrument_notices(model, score)
    warnings = tuple(dict.fromkeys(notices))
    return Prepared(
        config, resume, start_s, given.recording, given.repaired, score, timeline, bool(lacking), warnings
    )
