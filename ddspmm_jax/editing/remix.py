"""Edits made in the recording itself, by adding to it how each edited stem differs from the recorded one."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError, rounded_up
from ddspmm_jax.core.files import user_path
from ddspmm_jax.core.runs import merged
from ddspmm_jax.dsp import shared_partials
from ddspmm_jax.editing import remix_notes
from ddspmm_jax.editing.curves import Edit, check_number
from ddspmm_jax.editing.edit_list import Edits, apply_edits, listed
from ddspmm_jax.editing.remix_plan import Change, Spans, as_played, changes, gate
from ddspmm_jax.editing.remix_synthesis import in_the_room
from ddspmm_jax.editing.restoring import filled
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.io.results.estimate import load_estimate
from ddspmm_jax.io.results.folder import was_edited
from ddspmm_jax.io.results.recorded import has_stems as has_stems
from ddspmm_jax.io.results.recorded import open_stems, read_curves
from ddspmm_jax.io.results.stems import split_span
from ddspmm_jax.io.results.wav import wav_writer

_BLOCK_S = 10
_MARGIN_S = remix_notes.MARGIN_S + shared_partials.MARGIN_S
_MIX = "remix"
_FULL_SCALE = 1.001  # the stems of a recording that touches it sum to a little more


class Remix(NamedTuple):
    """The recording with edits made in it."""

    samples: np.ndarray  # float32 [samples, channels]
    rate_hz: int
    notices: tuple[str, ...]
    stems: dict[str, np.ndarray]  # by label, with the edits; they sum to `samples`


def remix(
    result: Estimate | str | os.PathLike,
    edits: Edits = (),
    *,
    start_s: float | None = None,
    end_s: float | None = None,
) -> Remix:
    """The recording with the edits made in it, or the part of that between two times on its clock.

    `result` is a folder with its stems, or an estimate that holds its recording.
    """
    return Remixer(result).mix(edits, start_s, end_s)


@dataclasses.dataclass(frozen=True)
class _Plan:
    edited: Estimate
    changes: list[Change]  # of each player
    samples: int

    @functools.cached_property
    def synthesized(self) -> np.ndarray:
        from ddspmm_jax.pipeline.synthesis import render  # only synthesis needs JAX

        return self.edited.audio if self.edited.audio.any() else render(self.edited).audio

    @functools.cached_property
    def spans(self) -> Spans:
        return merged([span for change in self.changes for span in change.reshaped + change.synthesized])

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(change.notice for change in self.changes if change.notice))


class Remixer:
    """A result, opened once to be heard with many lists of edits."""

    def __init__(self, result: Estimate | str | os.PathLike) -> None:
        self._lost: list[str] = []  # players whose curves were edited by hand, with no copy kept
        if isinstance(result, Estimate):
            if result.recording is None:
                raise InputError(
                    "This estimate holds no recording to remix. Give the folder that has its stems, or the "
                    "estimate that `estimate` returned."
                )
            self.estimate = result
            self._played = result
            self._files = None
            self.rate_hz = result.recording.rate_hz
            self._samples, self.channels = result.recording.samples.shape
        else:
            folder = user_path(result)
            self.estimate = load_estimate(folder)
            self._files = files = open_stems(folder, self.estimate)
            self.rate_hz = files.rate_hz
            self.channels = files.channels
            self._samples = files.samples
            self._played = self.estimate
            if curves := read_curves(folder, self.estimate.voices):
                fields = voice_fields(self.estimate.score, as_played(curves, self.estimate.voices))
                self._played = dataclasses.replace(self.estimate, **fields)
            else:
                self._lost = [label for label in self.estimate.labels if was_edited(folder, f"{label}.csv")]
        self._recent: list[tuple[tuple[Edit, ...], Estimate]] = []
        self._planned = functools.lru_cache(2)(self._plan)

    def mix(self, edits: Edits, start_s: float | None = None, end_s: float | None = None) -> Remix:
        """Reads and processes only what lies between the two times, and equals that part of the whole."""
        plan = self._planned(listed(edits))
        first = self._sample(start_s, 0)
        stop = self._sample(end_s, self._samples)
        if stop <= first:
            raise InputError(
                f"Nothing of the recording lies between {start_s} and {end_s} s. It runs from "
                f"{self.estimate.start_s:g} to {self.estimate.start_s + self._samples / self.rate_hz:g} s."
            )
        blocks = list(self._blocks(plan, first, stop))
        stems = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return Remix(stems.pop(_MIX), self.rate_hz, plan.notices, stems)

    def write(
        self,
        edits: Edits,
        folder: Path,
        stems: bool = False,
        rendered: Estimate | None = None,
        unscored: bool = True,
    ) -> tuple[str, ...]:
        """Writes remix.wav, and perhaps stems/, into a folder that exists, and returns the notices.

        `rendered` is the edited estimate with its audio, if that is at hand. It may be stretched too.
        Without `unscored`, the stem of the sound that is not in the score is silenced.
        """
        plan = self._planned(listed(edits)) if rendered is None else self._plan(listed(edits), rendered)
        with contextlib.ExitStack() as stack:
            files = {}
            peak = 0.0
            for block in self._blocks(plan, 0, plan.samples):
                if not unscored and "rest" in block:
                    block |= {_MIX: block[_MIX] - block["rest"], "rest": np.zeros_like(block["rest"])}
                for name, samples in block.items() if stems else [(_MIX, block[_MIX])]:
                    if name not in files:
                        path = folder / ("remix.wav" if name == _MIX else f"stems/{name}.wav")
                        path.parent.mkdir(exist_ok=True)
                        writer = wav_writer(path, self.rate_hz, plan.samples, self.channels)
                        files[name] = stack.enter_context(writer)
                    files[name](samples)
                    if plan.spans:  # an unedited sound's peak is the recording's own
                        peak = max(peak, float(np.abs(samples).max()))
        if peak <= _FULL_SCALE:
            return plan.notices
        loud = (
            f"The edited sound peaks {rounded_up(20 * np.log10(peak))} dB above full scale. Its file "
            "keeps that, but it will clip when played or converted: lower the players' levels by as much."
        )
        return (*plan.notices, loud)

    def write_restored(self, path: Path) -> None:
        """The recording with its missing spans filled, and no edits."""
        rate_hz = self.rate_hz
        audio = self._planned(()).synthesized
        spans = np.rint(np.reshape(self.estimate.missing_s, (-1, 2)) * rate_hz).astype(int)
        players = [(own, self._placed(source)) for source, own in enumerate(audio)]

        def synthesized(first: int, stop: int) -> np.ndarray:
            return np.sum(
                [in_the_room(self.estimate, x, first, stop, rate_hz, at) for x, at in players], axis=0
            )

        with wav_writer(path, rate_hz, self._samples, self.channels) as write:
            for first in range(0, self._samples, _BLOCK_S * rate_hz):
                stop = min(first + _BLOCK_S * rate_hz, self._samples)
                write(filled(lambda *span: self._read(*span)[0], synthesized, spans, first, stop, rate_hz).T)

    def notices(self, edits: Edits) -> tuple[str, ...]:
        """What `mix` would say of these edits. It refuses the same ones."""
        return self._planned(listed(edits)).notices

    def _sample(self, time_s: float | None, default: int) -> int:
        if time_s is None:
            return default
        check_number("A time in seconds", time_s, -1e6, 1e6)
        return min(max(round((time_s - self.estimate.start_s) * self.rate_hz), 0), self._samples)

    def _plan(self, edits: tuple[Edit, ...], edited: Estimate | None = None) -> _Plan:
        edited = edited or self._edited(edits)
        samples = round(self._samples * edited.audio.shape[1] / self.estimate.audio.shape[1])
        return _Plan(edited, changes(self._played, self.estimate, edited, edits, self._lost), samples)

    def _edited(self, edits: tuple[Edit, ...]) -> Estimate:
        """An editor's lists differ at their ends, so each goes on from a recent one that it begins with."""
        known = [(done, edited) for done, edited in self._recent if edits[: len(done)] == done]
        done, edited = max(known, key=lambda pair: len(pair[0]), default=((), self.estimate))
        before = apply_edits(edited, edits[len(done) : -1])
        after = apply_edits(before, edits[max(len(done), len(edits) - 1) :])
        self._recent = [(edits[: max(len(done), len(edits) - 1)], before), (edits, after)]
        return after

    def _read(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The recording [channels, samples] and its stems, with silence beyond their ends."""
        if first >= self._samples:  # of a stretch
            return np.zeros((self.channels, stop - first), np.float32), 0 * self._read(0, stop - first)[1]
        low = max(first, 0)
        high = min(stop, self._samples)
        if self._files is not None:
            stems = self._files.read(low, high)
            recording = stems.sum(axis=0, dtype=float)
        else:
            assert self.estimate.recording is not None
            recording = self.estimate.recording.samples[low:high]
            stems = split_span(self.estimate, low, high)
        both = np.zeros((1 + len(stems), self.channels, stop - first), np.float32)
        both[0, :, low - first : high - first] = recording.T
        both[1:, :, low - first : high - first] = stems.transpose(0, 2, 1)
        return both[0], both[1:]

    def _blocks(self, plan: _Plan, first: int, stop: int) -> Iterator[dict[str, np.ndarray]]:
        """The remix as `_MIX`, and its stems by label, a few seconds at a time."""
        # Blocks end where the edits do, so that the stretches between them are only copied.
        spans = np.reshape(merged(plan.spans, 2 * _MARGIN_S), (-1, 2)) * self.rate_hz
        edges = sorted(
            {first, stop, *np.floor(spans + np.arange(2)).clip(first, stop).astype(int).ravel().tolist()}
        )
        for low, high in itertools.pairwise(edges):
            for start in range(low, high, _BLOCK_S * self.rate_hz):
                yield self._block(plan, start, min(start + _BLOCK_S * self.rate_hz, high))

    def _block(self, plan: _Plan, first: int, stop: int) -> dict[str, np.ndarray]:
        margin = round(_MARGIN_S * self.rate_hz)
        first -= margin
        stop += margin
        inner = slice(margin, -margin)
        recording, recorded = self._read(first, stop)
        time_s = np.arange(first, stop) / self.rate_hz
        stems = recorded.copy()
        shifts = {}
        touched = gate(plan.spans, time_s[inner]).any()
        for source, change in enumerate(plan.changes if touched else []):
            replaced = gate(change.synthesized, time_s)
            if (weight := gate(change.reshaped, time_s) * (1 - replaced)).any():
                scaled, shifted = remix_notes.reshaped(
                    self._played, change, stems[source], first, self.rate_hz
                )
                stems[source] += weight * scaled
                if shifted.any():
                    shifts[source] = weight * shifted
            if replaced.any():
                audio = plan.synthesized[source]
                gains = self._placed(source)
                synthesized = in_the_room(plan.edited, audio, first, stop, self.rate_hz, gains)
                stems[source] += replaced * (synthesized - stems[source])
        if plan.samples != self._samples:  # the unscored sound cannot follow a stretch
            stems[len(plan.changes) :] = 0
        for source, shifted in self._levelled(plan, stems, shifts, first).items():
            stems[source] += shifted
        mixed = recording + (stems - recorded).sum(axis=0)
        names = [_MIX, *plan.edited.labels, "rest"]
        return {name: signal.T[inner] for name, signal in zip(names, [mixed, *stems], strict=False)}

    def _levelled(
        self, plan: _Plan, stems: np.ndarray, shifts: dict[int, np.ndarray], first: int
    ) -> dict[int, np.ndarray]:
        """What the shifts add to their stems, once the partials that these share have their level again."""
        if not shifts or len(stems) == 1:
            return shifts
        spent = round(remix_notes.MARGIN_S * self.rate_hz)
        moving = list(shifts)
        added = np.array(list(shifts.values()))
        first += spent
        stems = stems[..., spent:-spent]
        sound = added[..., spent:-spent]
        time_s = (first + np.arange(stems.shape[2])) / self.rate_hz
        weights = np.array([gate(plan.changes[source].reshaped, time_s) for source in moving])
        others = np.delete(stems, moving, axis=0).sum(axis=0)
        sound += shared_partials.corrections(stems[moving], sound, weights, others, first, self.rate_hz)
        return dict(zip(moving, added, strict=True))

    def _placed(self, source: int) -> np.ndarray:
        """A player's gain in each channel, measured around their loudest frame. The gains' mean is one."""
        loudest_s = self._played.params.loudness_db[source].argmax() * self.estimate.grid.frame_s
        middle = round(loudest_s * self.rate_hz)
        levels = self._read(middle - self.rate_hz, middle + self.rate_hz)[1][source].std(axis=1) + 1e-20
        return levels / levels.mean()
