"""Which notes are drums. General MIDI has them on channel 10; GS, XG and General MIDI 2 on any."""

import re
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.io.scores.midi.events import BANK, DRUM_CHANNEL, File, Setting

_GM2_DRUMS = 120
_GM2_MELODY = 121
_XG_KITS = (126, 127)  # of effects and of drums. In GS these banks hold the MT-32's instruments
DRUM_BANKS = (_GM2_DRUMS, *_XG_KITS)
_XG_ON = re.compile(rb"\x43[\x10-\x1f]\x4c\x00\x00\x7e")
_XG_PART_MODE = re.compile(rb"\x43[\x10-\x1f]\x4c\x08([\x00-\x0f])\x07(.)", re.DOTALL)
_GS_RESET = re.compile(rb"\x41.\x42\x12(\x40\x00\x7f|\x00\x00\x7f)", re.DOTALL)
_GS_RHYTHM_PART = re.compile(rb"\x41.\x42\x12\x40([\x10-\x1f])\x15(.)", re.DOTALL)
_GS_CHANNELS = (DRUM_CHANNEL, *range(DRUM_CHANNEL), *range(DRUM_CHANNEL + 1, 16))  # by block


class DrumParts:
    """What a file's system-exclusive messages say of its channels."""

    def __init__(self, file: File) -> None:
        self._xg = False
        self._gs = False
        self._changes: dict[int, list[tuple[int, bool]]] = {channel: [] for channel in range(16)}
        for tick, data in (message for track in file.tracks for message in track.exclusives):
            self._xg |= bool(_XG_ON.match(data))
            self._gs |= bool(_GS_RESET.match(data))
            if found := _XG_PART_MODE.match(data):
                self._changes[ord(found[1])].append((tick, bool(ord(found[2]))))
            elif found := _GS_RHYTHM_PART.match(data):
                self._changes[_GS_CHANNELS[ord(found[1]) & 0x0F]].append((tick, bool(ord(found[2]))))

    def are_drums(
        self, channel: int, settings: Sequence[Setting], ticks: np.ndarray, named: bool
    ) -> np.ndarray:
        """For a channel's notes at these ticks. A track that is `named` for an instrument has the doubt."""
        by_default = channel == DRUM_CHANNEL and not named
        has_kits = self._xg or not (self._gs or named)
        changes = []
        for tick, _, _, bank in (setting for setting in settings if setting.controller == BANK):
            if bank == _GM2_DRUMS or (has_kits and bank in _XG_KITS):
                changes.append((tick, True))
            elif bank == _GM2_MELODY or (self._xg and not self._changes[channel]):
                changes.append((tick, False))
            elif not self._changes[channel]:
                changes.append((tick, by_default))
        changes = sorted([*changes, *self._changes[channel]], key=lambda change: change[0])
        since = np.searchsorted([tick for tick, _ in changes], ticks, side="right")
        return np.array([by_default, *(drums for _, drums in changes)])[since]
