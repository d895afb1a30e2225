"""A track for each player, on channels that no other has. Beyond 15 channels, tracks go on further ports."""

import mido

from ddspmm_jax.core.instruments import PROGRAMS
from ddspmm_jax.io.scores.midi.events import CHANNELS


class Ports:
    """Adds tracks to a MIDI file."""

    def __init__(self, file: mido.MidiFile) -> None:
        self._file = file
        self._port = 0
        self._free = CHANNELS

    def add_track(self, name: str, instrument: str, count: int) -> tuple[mido.MidiTrack, tuple[int, ...]]:
        """A new track and its `count` channels, which are set to the instrument's program."""
        if count > len(self._free):
            self._port += 1
            self._free = CHANNELS
        channels = self._free[:count]
        self._free = self._free[count:]
        # A name taken from a file name may hold bytes that are not text.
        track = self._file.add_track(name.encode(errors="replace").decode())
        if self._port:
            track.append(mido.MetaMessage("midi_port", port=self._port))
        for channel in channels:
            track.append(mido.Message("program_change", channel=channel, program=PROGRAMS.get(instrument, 0)))
        return track, channels
