"""The parts of a result that can be asked for."""

from collections.abc import Collection

from ddspmm_jax.core.errors import InputError

# Each with those of its files whose names do not depend on the score.
OUTPUTS = {
    "notes": ("notes.csv",),
    "bars": ("bars.csv",),
    "parameters": (),
    "audio": ("mix.wav",),
    "stems": (),
    "midi": ("performance.mid", "aligned.mid"),
    "report": ("report.html",),  # last, as it reads the stems
}


def chosen_outputs(names: Collection[str] | None) -> list[str]:
    """All by default. A file's name stands for the output that has it."""
    known = {file: output for output, files in OUTPUTS.items() for file in (output, *files)}
    names = OUTPUTS if names is None else names.split(",") if isinstance(names, str) else names
    if unknown := [name for name in names or [""] if name.strip().lower() not in known]:
        raise InputError(f"There is no output {unknown[0]!r}. Choose from: {', '.join(OUTPUTS)}.")
    return [output for output in OUTPUTS if output in {known[name.strip().lower()] for name in names}]


def reserved_names(names: Collection[str] | None) -> list[str]:
    """Files that a result with these outputs is sure to have."""
    outputs = chosen_outputs(names) if names is None or names else ()
    return ["estimate.json", *(file for output in outputs for file in OUTPUTS[output])]
