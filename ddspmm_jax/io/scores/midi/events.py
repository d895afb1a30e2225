"""A standard MIDI file's bytes into events.

mido drops the delta time of a meta event that it does not know, and refuses a whole file for a foreign chunk
or an odd key signature. Here an event is only taken apart by whoever needs it.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.scores.limits import MAX_NOTES, check_size

MAX_MIDI_BYTES = 8 * 2**20

NOTE_OFF = 0x80
NOTE_ON = 0x90
CONTROL = 0xB0
PROGRAM = 0xC0
BEND = 0xE0
BANK = 0  # the controller of its upper byte
# The controllers that choose a parameter.
REGISTERED = (100, 101)
UNREGISTERED = (98, 99)
DATA = 6  # the controller that sets it
TEXT = 0x01
TRACK_NAME = 0x03
INSTRUMENT_NAME = 0x04
LYRIC = 0x05
PROGRAM_NAME = 0x08
TEMPO = 0x51
TIME_SIGNATURE = 0x58
PRIVATE = 0x7F
DRUM_CHANNEL = 9
CHANNELS = tuple(channel for channel in range(16) if channel != DRUM_CHANNEL)
# What `write_midi` adds. The text lists each voice's instrument, since programs cannot name them all.
INSTRUMENT_TAG = "ddspmm instrument: "
# A private event, under the number kept for non-commercial use, says whose the next notes are.
VOICE_TAG = b"\x7dvoice"

_PRESSURE = 0xD0
_EXCLUSIVE = (0xF0, 0xF7)
_META = 0xFF
_END_OF_TRACK = 0x2F
# All Sound Off, All Notes Off, and the mode messages, which imply it.
_SILENCERS = frozenset({120, 123, 124, 125, 126, 127})
_SETTINGS = frozenset({BANK, DATA, *REGISTERED, *UNREGISTERED})
_SYSTEM_LENGTHS = {0xF1: 1, 0xF2: 2, 0xF3: 1}


class Message(NamedTuple):
    """An event that begins or ends notes, or chooses their program."""

    tick: int
    status: int  # NOTE_ON, NOTE_OFF, PROGRAM, or CONTROL for one that ends all notes
    channel: int
    value: int  # the pitch or the program
    voice: int


class Setting(NamedTuple):
    """An event that sets a controller or the pitch wheel."""

    tick: int
    controller: int  # its number, or BEND
    channel: int
    value: int


class Events(NamedTuple):
    """One track's."""

    messages: list[Message]
    metas: list[tuple[int, int, bytes]]  # tick, type, data
    end_tick: int
    settings: list[Setting]
    exclusives: list[tuple[int, bytes]]  # tick, data


class File(NamedTuple):
    """A MIDI file's header and tracks."""

    type: int
    division: int  # ticks per quarter; negative for SMPTE time
    tracks: list[Events]


def read_events(path: Path) -> File:
    """The events of a file of type 0 or 1."""
    data = path.read_bytes()
    at = data.find(b"MThd", 0, 256)  # after a RIFF or MacBinary wrapper
    if at < 0:
        raise InputError(f"{path} is not a MIDI file. Export the score as a standard MIDI file.")
    if len(data) > MAX_MIDI_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_MIDI_BYTES // 2**20} MiB. Split it by movement.")
    tracks: list[Events] = []
    try:
        length, file_type, count, division = struct.unpack_from(">IHHh", data, at + 4)
        at = at + 8 + length
        foreign = 0
        notes = 0
        while at + 8 <= len(data) and not data.startswith(b"MThd", at):
            end = at + 8 + int.from_bytes(data[at + 4 : at + 8])
            if data.startswith(b"MTrk", at):
                if end > len(data) and not data.endswith(b"\xff\x2f\x00"):
                    raise EOFError
                events, notes = _read_track(path, data[at + 8 : end], notes)
                tracks.append(events)
                at = end
            elif re.fullmatch(b"[ -~]{4}", data[at : at + 4]) and end <= len(data):
                at = end
                foreign += 1
            elif len(tracks) >= count or (at := data.find(b"MTrk", at)) < 0:  # padding
                break
        # Some programs count their own chunks as tracks.
        if len(tracks) < count != len(tracks) + foreign:
            raise EOFError
    except (EOFError, IndexError, struct.error) as error:
        raise InputError(f"{path} is a truncated or damaged MIDI file. Copy or export it again.") from error
    if not division & 0xFF and division <= 0:
        raise InputError(f"{path} is damaged: its ticks have no length. Export it again.")
    if file_type == 2 and len(tracks) > 1:
        raise InputError(f"{path} is a type 2 MIDI file, of separate pieces. Export it as type 0 or 1.")
    return File(file_type, division, tracks)


def _channel_event(tick: int, status: int, data: bytes, voice: int) -> Message | Setting | None:
    """None for one that is of no use. `data` are the one or two bytes after the status."""
    action = status & 0xF0
    channel = status & 0x0F
    if action == NOTE_ON and not data[-1]:
        action = NOTE_OFF
    if action == CONTROL and data[0] in _SETTINGS:
        return Setting(tick, data[0], channel, data[-1])
    if action == BEND:
        return Setting(tick, BEND, channel, data[-1] << 7 | data[0])
    if action in (NOTE_ON, NOTE_OFF, PROGRAM) or (action == CONTROL and data[0] in _SILENCERS):
        return Message(tick, action, channel, min(data[0], 127), voice)
    return None


def _split(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each event's tick, status and bytes. Those of a meta event begin with its type."""
    at = tick = running = 0
    while at < len(data) - 1:
        delta, at = (data[at], at + 1) if data[at] < 0x80 else _quantity(data, at)
        tick += delta
        has_status = data[at] >= 0x80
        # Against the standard, some programs let the running status outlast a meta event.
        status = data[at] if has_status else running
        at += has_status
        meta_type = b""
        if status == _META:
            if at + 1 >= len(data) or data[at] == _END_OF_TRACK:
                yield tick, _END_OF_TRACK, b""
                return
            meta_type = data[at : at + 1]
            length, at = _quantity(data, at + 1)
        elif status in _EXCLUSIVE:
            length, at = _quantity(data, at)
        elif status > 0xF0:
            length = _SYSTEM_LENGTHS.get(status, 0)
        else:
            running = status
            length = 1 if status & 0xF0 in (PROGRAM, _PRESSURE) else 2
        if not status or at + length > len(data):  # an event's length swallowed whatever followed it
            raise EOFError
        yield tick, status, meta_type + data[at : at + length]
        at += length


def _read_track(path: Path, data: bytes, notes: int) -> tuple[Events, int]:
    """`notes` counts the file's so far."""
    messages = []
    metas = []
    settings = []
    exclusives = []
    tick = voice = 0
    for tick, status, content in _split(data):
        event = _channel_event(tick, status, content, voice) if NOTE_OFF <= status < 0xF0 else None
        if isinstance(event, Message):
            messages.append(event)
            notes += event.status == NOTE_ON
            # A note has a start, an end and at most a program of its own.
            if notes > MAX_NOTES or len(messages) > 3 * MAX_NOTES:
                check_size(path, notes=max(notes, len(messages)))
        elif event:
            settings.append(event)
        elif status in _EXCLUSIVE:
            exclusives.append((tick, content))
        elif status == _META and content[0] == PRIVATE and content[1:-1] == VOICE_TAG:
            voice = content[-1]
        elif status == _META:
            metas.append((tick, content[0], content[1:]))
    return Events(messages, metas, tick, settings, exclusives), notes


def _quantity(data: bytes, at: int) -> tuple[int, int]:
    """A number of variable length, and where it ends."""
    value = 0
    for end in range(at, at + 5):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise EOFError
