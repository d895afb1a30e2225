"""Makes edits in an estimate's recording and synthesizes them too, or lets the prior perform a score.

An edit is SOURCE:VALUE, where SOURCE is a number from 1 or an instrument. A bare VALUE edits every source.
"""

import dataclasses
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from absl import flags

from ddspmm_jax.cli.estimate import print_warnings
from ddspmm_jax.core.errors import InputError

if TYPE_CHECKING:
    from ddspmm_jax.editing.curves import Edit
    from ddspmm_jax.estimates.estimate import Estimate

# Flag: (the field of an Edit, help). They apply in this order.
_EDITS = {
    "retune": ("retune", "Pulls intonation toward the score, from 0 to 1, as in 2:0.5."),
    "vibrato": ("vibrato", "Scales vibrato, as in violin:0."),
    "transpose": ("semitones", "Semitones, as in 1:2,3:-12."),
    "detune": ("cents", "Cents, as in 1:40. The written notes stay."),
    "instrument": ("instrument", "Plays a part on another instrument, as in 1:flute."),
    "gain": ("gain_db", "Decibels, as in 2:-6."),
    "mute": ("mute", "Sources to silence, as in 1,3."),
}
_MINUS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")  # as the page and the manual print it
_DECIMAL_COMMA = re.compile(r"(?:^|[:,])[\s+-]*(\d*),(\d+)\s*(?:,|$)")


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    flags.DEFINE_string("estimate", None, "A folder that `ddspmm estimate` wrote.", values)
    flags.DEFINE_string("score", None, "A score to perform, in place of --estimate.", values)
    flags.DEFINE_string("out", None, "Folder for the audio.", values, required=True)
    for name, (_, meaning) in _EDITS.items():
        flags.DEFINE_multi_string(name, [], meaning, values)
    flags.DEFINE_string("span", None, "Confines these edits to START:END, in seconds, as in 4:10.", values)
    flags.DEFINE_list("note", None, "Confines these edits to the notes of this note_id in notes.csv.", values)
    flags.DEFINE_string("edits", None, "A saved list of edits, made before those of the flags.", values)
    flags.DEFINE_bool("stems", False, "Also writes the remix's stems.", values)
    flags.DEFINE_bool("restore", False, "Also writes the recording with its missing spans filled.", values)
    flags.DEFINE_float("stretch", 1.0, "Makes the piece this many times as long.", None, None, values)
    flags.DEFINE_list("instruments", None, "With --score: one per source.", values)
    flags.DEFINE_string(
        "model", None, "With --score: a model folder or a shipped name. An estimate carries its own.", values
    )
    flags.DEFINE_integer(
        "seed", None, "Seed of the noise and the prior. By default the estimate's.", 0, 2**31 - 1, values
    )


def _sources(estimate: "Estimate", name: str) -> list[int]:
    parts = enumerate(estimate.score.highest)
    found = [k for k, part in parts if name.lower() in ("", str(k + 1), part.instrument, estimate.labels[k])]
    if not found:
        raise InputError(f"There is no source {name!r}. Choose from: {', '.join(estimate.labels)}.")
    return found


def _items(texts: list[str], flag: str) -> Iterator[str]:
    for text in texts:
        plain = text.translate(_MINUS)
        if flag != "mute" and (found := _DECIMAL_COMMA.search(plain)):
            raise InputError(
                f"--{flag}={text} could mean one number or two. Write {found[1]}.{found[2]} with a point, "
                f"or give the second its own --{flag}."
            )
        yield from (item.strip() for item in plain.split(",") if item.strip())


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--{flag} has {text!r} where a number belongs. Write it as SOURCE:NUMBER."
        ) from None


def _span(text: str | None) -> dict[str, Any]:
    try:
        start_s, end_s = (float(time) if time.strip() else None for time in (text or ":").split(":"))
    except ValueError:
        raise InputError(f"--span is {text!r}. Write it as START:END in seconds, as in 4:10.") from None
    return {"start_s": start_s, "end_s": end_s}


def _flagged(values: flags.FlagValues, estimate: "Estimate") -> Iterator["Edit"]:
    from ddspmm_jax.editing.curves import Edit

    for flag, (field, _) in _EDITS.items():
        for item in _items(getattr(values, flag), flag):
            name, _, text = (item, "", "") if flag == "mute" else item.rpartition(":")
            value: Any = flag == "mute" or (text if flag == "instrument" else _number(text, flag))
            for source in _sources(estimate, name):
                yield Edit(source, **_span(values.span), **{field: value})


def _on_notes(edits: list["Edit"], ids: list[str], estimate: "Estimate") -> list["Edit"]:
    """Each edit, once for each pass through those of the notes that its player has in its span."""
    found = []
    missing = {name.strip() for name in ids}
    wanted = frozenset(missing)
    for edit in edits:
        start_s, end_s = edit.span_s(estimate)
        for voice, k in enumerate(estimate.score.players[edit.source]):
            part = estimate.score.parts[k]
            inside = (part.offset_s > start_s) & (part.onset_s < end_s) & ~part.mark("extra")
            for note, note_id in enumerate(part.mark("note_id")):
                if inside[note] and note_id >= 0 and str(note_id) in wanted:
                    found.append(dataclasses.replace(edit, voice=voice, note=note))
                    missing.discard(str(note_id))
    if missing:
        raise InputError(
            f"No edited source plays a note with note_id {min(missing)!r}. Look it up in notes.csv, "
            "or confine the edit with --span alone."
        )
    return found


def _edits(values: flags.FlagValues, estimate: "Estimate") -> list["Edit"]:
    from ddspmm_jax.editing.edit_list import load_edits

    edits = list(_flagged(values, estimate))
    if values.note and edits:
        edits = _on_notes(edits, values.note, estimate)
    return (load_edits(values.edits) if values.edits else []) + edits


def _check(values: flags.FlagValues) -> None:
    if bool(values.estimate) == bool(values.score):
        raise InputError("Give either --estimate, to synthesize it, or --score, to have it performed.")
    if values.estimate and (values.model or values.instruments):
        raise InputError(
            "An estimate carries its own model and instruments. Use --instrument=1:flute to change one."
        )
    if (values.span or values.note) and values.stretch != 1:
        raise InputError("--stretch changes the whole piece, so --span and --note cannot confine it.")
    if values.edits and values.span and not any(getattr(values, flag) for flag in _EDITS):
        raise InputError(
            "--span confines the flags' edits. Give those of a list their own start_s and end_s."
        )
    _span(values.span)


def _original(values: flags.FlagValues) -> tuple["Estimate", Any]:
    """What is to be edited, and its `Remixer` if it has usable stems."""
    import ddspmm_jax as dm
    from ddspmm_jax.editing.remix import Remixer, has_stems

    remixer = None
    unusable = []
    if values.estimate and has_stems(values.estimate):
        try:
            remixer = Remixer(values.estimate)
        except InputError as error:  # synthesis needs no stems
            unusable.append(str(error))
    if values.estimate:
        original = remixer.estimate if remixer else dm.load_estimate(values.estimate)
    else:
        seed = values.seed or 0
        original = dm.perform(values.score, instruments=values.instruments, model=values.model, seed=seed)
    print_warnings(unusable)
    if (values.stems or values.restore) and remixer is None:
        flag = "--stems" if values.stems else "--restore"
        raise InputError(
            f"{flag} needs an --estimate whose folder has its stems. Estimate again to get them."
        )
    if values.restore and not original.missing_s:
        print_warnings(["Nothing is missing, so restored.wav is the recording. See estimate's --missing."])
    return original, remixer


def run(values: flags.FlagValues) -> None:
    """Writes the synthesis, and the remix if there are stems."""
    _check(values)

    import ddspmm_jax as dm
    from ddspmm_jax.editing.edit_list import apply_edits
    from ddspmm_jax.io.results.estimate import write_render
    from ddspmm_jax.io.results.folder import RENDER_FILES, check_writable, replacing
    from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache
    from ddspmm_jax.runtime.programs import keeping_programs

    check_writable(values.out, RENDER_FILES)
    use_compilation_cache()
    original, remixer = _original(values)
    edits = _edits(values, original)
    seeded = original if values.seed is None else dataclasses.replace(original, seed=values.seed)
    edited = dm.stretch(apply_edits(seeded, edits), values.stretch)
    with keeping_programs(cache_folder() / "programs"):  # those of `estimate`, which round the same way
        result = dm.render(edited)
    print_warnings(result.warnings)
    with replacing(values.out) as staging:
        write_render(result, staging)
        if remixer:
            print_warnings(remixer.write(edits, staging, values.stems, result))
        if remixer and values.restore:
            remixer.write_restored(staging / "restored.wav")
    remixed = ", and the edited recording as remix.wav" if remixer else ""
    remixed += ", and the filled one as restored.wav" * values.restore
    print(f"Wrote {', '.join(result.labels)} and their mix to {values.out}{remixed}", file=sys.stderr)
