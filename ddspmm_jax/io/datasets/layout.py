"""Finds a data folder's files, in URMP's layout or as solo recordings per instrument. Opens none of them."""

import dataclasses
import os
import re
import unicodedata
from pathlib import Path

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.core.instruments import CODES, KEYBOARDS, instrument_from_name, instrument_from_user
from ddspmm_jax.io.datasets.philharmonia import SampleName, sample_name

AUDIO_SUFFIXES = (
    ".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc",
    ".m4a", ".aac", ".wma", ".caf", ".webm", ".mp4", ".w64", ".wv",
)  # fmt: skip
_URMP_FILE = re.compile(r"(AuSep|F0s|Notes)_(\d+)_([^_.]+)")
_URMP_SUFFIXES = {"AuSep": AUDIO_SUFFIXES, "F0s": (".txt",), "Notes": (".txt",)}
# URMP's one slip: this trombone's files say "tpt".
_URMP_SLIPS = {("15_Surprise_tpt_tpt_tbn", 3, "tpt")}


@dataclasses.dataclass(frozen=True)
class StemFiles:
    """The files of one player."""

    instrument: str
    audio: Path | None  # None where it is missing
    f0: Path | None
    notes: Path | None
    chords: bool = False  # a keyboard in a piece, with no F0 file


@dataclasses.dataclass(frozen=True)
class PieceFiles:
    """The files of one piece, and what is wrong with them."""

    name: str
    folder: Path
    keys: frozenset[str]  # what selects it, in lower case
    stems: tuple[StemFiles, ...]
    mixture: Path | None = None
    problems: tuple[str, ...] = ()
    sample: SampleName | None = None  # for a file of the Philharmonia's library


def find_pieces(source: str | os.PathLike) -> list[PieceFiles]:
    """The pieces in a folder, in any layout that docs/inputs.md describes. No file is read."""
    folder = user_path(source)
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder. Name a folder of pieces or of solo recordings.")
    if _is_piece(folder):
        return [_urmp_piece(folder)]
    children = [child for child in _entries(folder) if child.is_dir()]
    in_urmp = [child for child in children if _is_piece(child)]
    pieces = [_urmp_piece(child) for child in in_urmp]
    for child in children:
        # Beside URMP's pieces, a folder is taken for solos only if it is named after an instrument.
        if child not in in_urmp and (not in_urmp or instrument_from_name(child.name)):
            pieces += _solo_pieces(child)
    if not pieces:
        raise InputError(
            f"{folder} holds no recordings in a known layout. Use URMP's "
            "(01_Title_vn_vc/AuSep_1_vn_01_Title.wav, with F0s_* and Notes_*), "
            "or a folder per instrument (violin/take.wav)."
        )
    return pieces


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX", "lost+found")))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check its rights.") from None


def _title_and_codes(folder: Path) -> tuple[list[str], list[str]]:
    words = Path(os.path.abspath(folder)).name.split("_")
    count = len(words)
    while count > 1 and words[count - 1] in CODES:
        count -= 1
    return words[:count], words[count:]


def _is_piece(folder: Path) -> bool:
    title, codes = _title_and_codes(folder)
    files = [path for path in _entries(folder) if _URMP_FILE.match(path.name)]
    if title[0].isdigit() and len(title) > 1 and codes:
        return True
    # URMP's stems, copied without labels into a folder per instrument, are solo recordings.
    labelled = any(not path.name.startswith("AuSep") for path in files)
    return labelled or (bool(files) and not instrument_from_name(folder.name))


def _urmp_stem(
    folder: Path, number: int, code: str, files: dict[str, tuple[Path, str]], problems: list[str]
) -> StemFiles:
    """`files` has a path and an instrument code for each prefix. What is wrong is added to `problems`."""
    title, codes = _title_and_codes(folder)
    name = "_".join(title + codes)
    # An instrument of the user's own is spelt out, in the folder's name too.
    if code not in CODES and code not in title and not instrument_from_name(code):
        problems += [
            f'{path} has the unknown instrument code "{code}". Use one of {", ".join(CODES)}, '
            "or put your own in the folder's name too."
            for path, _ in files.values()
        ]
    chords = instrument_from_user(code) in KEYBOARDS and "F0s" not in files
    for prefix, suffixes in _URMP_SUFFIXES.items():
        if prefix == "F0s" and chords:
            continue
        if prefix not in files:
            expected = folder / f"{prefix}_{number}_{code}_{'_'.join(title)}{suffixes[0]}"
            problems.append(f"{expected} is missing. Restore it.")
        elif files[prefix][1] != code and (name, number, files[prefix][1]) not in _URMP_SLIPS:
            problems.append(
                f'{files[prefix][0]} is labelled "{files[prefix][1]}", but part {number} of the piece is '
                f'"{code}". Rename whichever is wrong.'
            )
    audio, f0, notes = (files[prefix][0] if prefix in files else None for prefix in _URMP_SUFFIXES)
    return StemFiles(instrument_from_user(code), audio, f0, notes, chords)


def _urmp_piece(folder: Path) -> PieceFiles:
    title, codes = _title_and_codes(folder)
    name = "_".join(title + codes)
    entries = _entries(folder)
    found: dict[int, dict[str, tuple[Path, str]]] = {k + 1: {} for k in range(len(codes))}
    problems = []
    for path in entries:
        match = _URMP_FILE.match(path.name)
        if match and path.suffix.lower() in _URMP_SUFFIXES[match[1]]:
            first, _ = found.setdefault(int(match[2]), {}).setdefault(match[1], (path, match[3]))
            if first != path:
                problems.append(f"{path} and {first.name} are both part {match[2]}. Remove or renumber one.")

    stems = []
    for number, files in sorted(found.items()):
        in_name = 1 <= number <= len(codes)
        code = codes[number - 1] if in_name else next(iter(files.values()))[1]
        stems.append(_urmp_stem(folder, number, code, files, problems))

    mixtures = [p for p in entries if p.name.startswith("AuMix") and p.suffix.lower() in AUDIO_SUFFIXES]
    keys = {name, "_".join(title), "_".join(title[1:]), *title}
    return PieceFiles(
        name,
        folder,
        frozenset(map(selection_key, keys)),
        tuple(stems),
        next(iter(mixtures), None),
        tuple(problems),
    )


def _solo_pieces(folder: Path, instrument: str = "", prefix: str = "") -> list[PieceFiles]:
    instrument = instrument or instrument_from_user(folder.name)
    prefix += f"{folder.name}/"
    entries = _entries(folder)
    by_name = {path.name.casefold(): path for path in entries}
    pieces = []
    for path in entries:
        if path.is_dir() and not path.is_symlink():
            pieces += _solo_pieces(path, instrument, prefix)
        elif path.suffix.lower() in AUDIO_SUFFIXES:
            if (sample := sample_name(path.stem)) and not sample.usable:
                continue
            f0, notes = (
                next(filter(None, (by_name.get(path.stem.casefold() + suffix) for suffix in suffixes)), None)
                for suffixes in ((".f0.txt", ".f0.csv"), (".mid", ".midi"))
            )
            name = prefix + path.stem
            keys = frozenset(
                map(selection_key, (name, path.stem, path.name, *(sample.keys if sample else ())))
            )
            stems = (StemFiles(instrument, path, f0, notes),)
            pieces.append(PieceFiles(name, folder, keys, stems, sample=sample))
    return pieces


def selection_key(text: str) -> str:
    """The form in which names are compared: "7" is "07", and "fugue" is "Fugue"."""
    text = unicodedata.normalize("NFC", text).strip().casefold()
    return str(int(text)) if text.isdecimal() else text
