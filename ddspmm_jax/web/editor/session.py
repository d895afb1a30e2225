"""One open result: its page, its saved edits, and its sound with them."""

import dataclasses
import json
import os
import threading
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.segments import cut
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.editing.edit_list import Edit, apply_edits, edits_from_json, edits_to_json
from ddspmm_jax.editing.remix import Remixer
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import PlayedNote, measure_notes
from ddspmm_jax.io.results.folder import lies_inside
from ddspmm_jax.io.results.performance import write_performance
from ddspmm_jax.io.results.recorded import open_stems
from ddspmm_jax.web.editor.history import History
from ddspmm_jax.web.editor.wording import for_page
from ddspmm_jax.web.report.players import describe_players
from ddspmm_jax.web.report.pulse import find_pulse
from ddspmm_jax.web.report.writing import page_data

EDITS = "edits.json"
EXPORTS = ("remix.wav", "stems.zip", "performance.mid")
_MAX_PLAYBACK_S = 30


class Session:
    """One result that is being edited."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._remixer = Remixer(folder)
        self._estimate = estimate = self._remixer.estimate
        self._pulse = find_pulse(estimate.score)
        self._notes = [measure_notes(estimate, voice) for voice in range(len(estimate.score.parts))]
        self._history = self._saved()
        audio = resample(estimate.audio.T, estimate.grid.rate_hz, SAMPLE_RATE_HZ)
        title = json.loads((folder / "estimate.json").read_bytes()).get("recording") or folder.name
        shown = dataclasses.replace(estimate, warnings=tuple(map(for_page, estimate.warnings)))
        self._data = page_data(shown, str(title), cut(self._mono(), 0, len(audio)), audio.T, self._measure)

    def data(self) -> dict[str, Any]:
        """What the page shows, with the edits that the folder has now."""
        with self._lock:
            self._history = self._saved()
        rates_hz = {"recording": self._remixer.rate_hz, "resynthesis": self._estimate.grid.rate_hz}
        return self._data | self._status() | {"players": self.players(), "rates_hz": rates_hz}

    def players(self) -> list[dict[str, Any]]:
        """The page's data of each player, with the edits made."""
        return describe_players(self._shown(self._edits), self._pulse, self._measure)

    def replace_edits(self, was: Any, now: Any) -> dict[str, Any]:
        """Saves the list `now`, if the saved one is still what it `was`."""
        edits = tuple(edits_from_json(now))
        return self.advance(was, lambda history: history.changed(edits))

    def advance(self, was: Any, step: Callable[[History], History]) -> dict[str, Any]:
        """Saves the next list, if it can be made and the folder still has the one that the page knows."""
        with self._lock:
            saved = self._saved()
            if tuple(edits_from_json(was)) != saved.edits:
                raise InputError(
                    "The edits were changed elsewhere, perhaps in another tab. Reload this page."
                )
            history = step(saved)
            self._remixer.notices(history.edits)  # refuses what cannot be made
            if any(edit.mute for edit in history.edits):
                self._shown(history.edits)  # and what a mute only hides
            history.save(self._folder / EDITS)
            self._history = history
            return self._status()

    def sound(
        self, group: str, first: int, stop: int, players: Sequence[int], unscored: bool = False
    ) -> np.ndarray:
        """float32 [samples, channels], at the group's rate. `unscored` keeps the unscored sound."""
        rate_hz = self._estimate.grid.rate_hz if group == "resynthesis" else self._remixer.rate_hz
        everyone = range(len(self._estimate.labels))
        if not (0 <= first < stop <= first + _MAX_PLAYBACK_S * rate_hz and set(players) <= set(everyone)):
            raise InputError(f"Ask for up to {_MAX_PLAYBACK_S} s of sound, from players of this result.")
        if group == "resynthesis":
            samples = self._estimate.audio[:, first:stop][list(players)].sum(axis=0)[:, None]
        else:
            times_s = (self._estimate.start_s + sample / rate_hz for sample in (first, stop))
            remix = self._remixer.mix(self._edits if group == "edited" else (), *times_s)
            samples = remix.samples
            if len(players) < len(everyone):
                stems = [
                    stem
                    for k, stem in enumerate(remix.stems.values())
                    if k in players or (unscored and k not in everyone)
                ]
                samples = sum(stems, np.zeros_like(samples))
        return np.pad(samples, [(0, stop - first - len(samples)), (0, 0)])

    def export(self, path: Path, solo: Sequence[int] = ()) -> tuple[str, ...]:
        """Writes one of EXPORTS, by the path's name, as it is heard. Returns the notices."""
        others = [k for k in range(len(self._estimate.labels)) if solo and k not in solo]
        edits = (*self._edits, *(Edit(source, mute=True) for source in others))
        if path.suffix == ".mid":
            return write_performance(apply_edits(self._estimate, edits), path)
        if path.suffix == ".wav":
            return self._remixer.write(edits, path.parent, unscored=not others)
        with TemporaryDirectory(dir=path.parent) as work, zipfile.ZipFile(path, "w") as archive:
            notices = self._remixer.write(edits, Path(work), stems=True, unscored=not others)
            for stem in sorted(Path(work, "stems").iterdir()):
                archive.write(stem, stem.name)
        return notices

    @property
    def _edits(self) -> tuple[Edit, ...]:
        return self._history.edits

    def _shown(self, edits: Sequence[Edit]) -> Estimate:
        """A player who is muted throughout keeps their chart."""
        unmuted = [edit if edit.is_confined else dataclasses.replace(edit, mute=False) for edit in edits]
        return apply_edits(self._estimate, unmuted)

    def _status(self) -> dict[str, Any]:
        return {
            "saved": edits_to_json(self._edits),
            "steps": {"undo": len(self._history.undo), "redo": len(self._history.redo)},
            "notices": self._remixer.notices(self._edits),
        }

    def _saved(self) -> History:
        path = self._folder / EDITS
        if not os.path.lexists(path):
            return History()
        if not lies_inside(self._folder, EDITS):
            raise InputError(f"{path} is a link that leads out of its folder. Put a copy in its place.")
        history = History.load(path)
        try:
            self._remixer.notices(history.edits)
        except InputError as error:
            raise InputError(f"{path} does not fit this result. {error} Or move the file away.") from None
        return history

    def _mono(self) -> np.ndarray:
        stems = open_stems(self._folder, self._estimate)
        step = 20 * stems.rate_hz
        mean = np.full(stems.channels, 1 / stems.channels, np.float32)
        blocks = (
            stems.read(first, min(first + step, stems.samples)) for first in range(0, stems.samples, step)
        )
        mono = np.concatenate([block.sum(axis=0) @ mean for block in blocks])
        return resample(mono, stems.rate_hz, SAMPLE_RATE_HZ)

    def _measure(self, edited: Estimate, voice: int) -> list[PlayedNote]:
        """`measure_notes`, but only of the notes that the edits have touched."""
        was = self._estimate.voices
        now = edited.voices
        part = edited.score.parts[voice]
        changed = (was.f0_hz[voice] != now.f0_hz[voice]) | (was.loudness_db[voice] != now.loudness_db[voice])
        first, stop = np.searchsorted(edited.frame_time_s, [part.onset_s, part.offset_s])
        before = np.append(0, np.cumsum(changed))
        # A note between two frames is measured on a neighbour.
        touched = np.flatnonzero(before.take(stop + 1, mode="clip") > before.take(first - 1, mode="clip"))
        parts = tuple(p.take(touched) if p is part else p for p in edited.score.parts)
        few = dataclasses.replace(edited, score=dataclasses.replace(edited.score, parts=parts))
        fresh = dict(zip(touched.tolist(), measure_notes(few, voice), strict=True))
        return [fresh.get(index, note) for index, note in enumerate(self._notes[voice])]
