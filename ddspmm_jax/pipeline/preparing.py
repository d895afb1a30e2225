"""The first step of an estimate: a recording and its score become a timeline of segments."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.degradation import observed_frames
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, SAMPLE_RATE_HZ
from ddspmm_jax.core.makeup import makeup_db, with_gain
from ddspmm_jax.core.score import ANY_INSTRUMENT, Part, Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.io.audio.recording import Stretch
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.preprocessing import Preprocessed, align, preprocess
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.pipeline.voices import with_source_models
from ddspmm_jax.scene.operators import Operator
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.transcription.unscored import has_players, missing_player_warning, strongest_line


class Request(NamedTuple):
    """One recording to estimate. Those that are estimated together differ only in their preprocessing."""

    config: Config
    recording: Recording | Stretch
    score: Score
    start_s: float = 0.0
    end_s: float | None = None
    resume: Path | None = None  # where finished segments are kept
    operator: Operator | None = None  # all that was done to the recording, if that is known


class Prepared(NamedTuple):
    """A recording that is ready for its segments to be solved."""

    config: Config
    resume: Path | None
    start_s: float
    recording: Recording
    repaired: Recording
    score: Score
    timeline: Timeline
    unscored_line: Part | None  # the last part of `timeline`, if that has a player whom `score` lacks
    warnings: tuple[str, ...]
    band_hz: float | None  # up to which the recording is as the players sounded; None after a known operator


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
        acoustics=timeline.acoustics._replace(**given.echo._asdict())
        if config.observation.room
        else timeline.acoustics,
        even_segments=config.sampling.even_segments,
        missing_s=given.damage.missing_s,
    )
    time_s = timeline.grid.time_s(timeline.frames)
    cents = np.tile(given.drift_cents(time_s), (len(played), 1))
    cents[[voices[0] for voices in given.score.players]] += given.bends_cents(time_s)
    return timeline.detuned(cents)


def _with_operator(timeline: Timeline, operator: Operator | None, known: bool) -> Timeline:
    """One that is not `known` was found in the recording, and leaves its level. Its echo is the only one."""
    if not operator:
        return timeline
    from ddspmm_jax.scene.linearizing import loudness_gain_db, transfer_of  # SciPy's filters load slowly

    transfer = transfer_of(operator, timeline.mono, len(Score(timeline.parts).players), timeline.grid)
    own_db = loudness_gain_db(transfer, timeline.mono, timeline.grid) if known else 0.0
    return dataclasses.replace(
        timeline,
        operator=operator,
        transfer=transfer,
        gain_db=timeline.gain_db + own_db,
        operator_gain_db=own_db,
        acoustics=timeline.acoustics if transfer.decay is None else neutral_acoustics(len(timeline.parts)),
    )


def _after_operator(model: Model | None, request: Request, operator: Operator) -> Request:
    """No damage is sought or undone, and the operator's gaps are missing."""
    from ddspmm_jax.scene.linearizing import gaps_of

    if model and model.grid.rate_hz != SAMPLE_RATE_HZ:
        raise InputError(
            f"An operator takes audio at 16 kHz, and this model works at {model.grid.rate_hz} Hz."
        )
    source = request.recording
    whole = source.read_whole() if isinstance(source, Stretch) else source
    settings = request.config.preprocessing
    gaps_s = gaps_of(operator, whole.mono, len(request.score.players))
    missing = sum(gaps_s, settings.missing)
    settings = dataclasses.replace(settings, detect_damage=False, makeup_gain=False, missing=missing)
    return request._replace(config=request.config._replace(preprocessing=settings), recording=whole)


def with_line(score: Score, line: Part | None) -> Score:
    """With any such line as its last part."""
    return dataclasses.replace(score, parts=(*score.parts, line)) if line else score


def _unscored(config: Config, odds: np.ndarray) -> tuple[Part | None, bool]:
    """A missing player's line, and whether other sound needs a free model.

    Their line is estimated as any other is, or the players would take its sound.
    """
    if not config.sources.accompaniment:
        return None, False
    if has_players(odds, 1) and config.postprocessing.refine:
        return strongest_line(odds), has_players(odds, 2)
    return None, config.sources.rest or has_players(odds, 1)


def prepare(model: Model | None, request: Request) -> Prepared:
    """Repairs the recording, aligns the score to it, and brings both to the model's grid and level."""
    if request.operator:
        request = _after_operator(model, request, request.operator)
    config, recording, score, start_s, end_s, resume, known = request
    sources = config.sources
    aligned = align(config.preprocessing, recording, score, start_s, end_s)
    given = preprocess(config.preprocessing, model, aligned, start_s)
    score = with_source_models(given.score, sources.accompaniment)
    line, fits_unscored = _unscored(config, given.unscored_odds)
    timeline = _timeline(config, model, given, with_line(score, line))
    operator = dataclasses.replace(known, start_s=start_s) if known else given.damage.operator()
    timeline = dataclasses.replace(
        _with_operator(timeline, operator, bool(known)), fits_unscored=fits_unscored
    )
    lacking = missing_player_warning(given.unscored_odds, start_s, sources.rest)
    notices = *given.warnings, *lacking, *config.warnings, *unknown_instrument_notices(model, score)
    warnings = tuple(dict.fromkeys(notices))
    band_hz = None if known else given.damage.band_hz or np.inf
    return Prepared(
        config, resume, start_s, given.recording, given.repaired, score, timeline, line, warnings, band_hz
    )
