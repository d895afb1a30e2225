"""Picks the command, parses its flags alone, and turns bad input into one message."""

import functools
import gc
import importlib
import os
import sys
from collections.abc import Callable, Sequence

from ddspmm_jax.cli.interrupts import stopping_cleanly
from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError

COMMANDS = {
    "demo": "estimate a built-in synthetic duet, and print the errors",
    "estimate": "a recording and its score in, each player's parameters out",
    "render": "edits made in the recording and synthesized, or a bare score performed",
    "edit": "open a result in the browser, and edit its notes inside the recording",
    "evaluate": "a table of methods, on a folder in URMP's layout or on a synthetic suite",
    "train": "a model folder from solo recordings",
    "bench": "the speed of the samplers and their parts",
}
_HELP = {"-h", "-help", "--help", "--helpshort", "--helpfull"}


def _usage() -> str:
    lines = "\n".join(f"  {name:10}{job}" for name, job in COMMANDS.items())
    return f"Usage: ddspmm COMMAND [--flag=value ...]\n\n{lines}\n\nddspmm COMMAND --help lists its flags."


def _parsed(argv: Sequence[str]) -> Callable[[], None]:
    """What the arguments ask for, ready to be called."""
    if not argv or argv[0] in {*_HELP, "help"}:
        return functools.partial(print, _usage())
    if argv[0] == "--version":
        return functools.partial(print, f"ddspmm-jax {VERSION}")
    if argv[0] not in COMMANDS:
        raise InputError(f"There is no command {argv[0]!r}. Choose from: {', '.join(COMMANDS)}.")
    from absl import flags

    # A command imports JAX only inside its `run`, so that --help and bad flags are answered at once.
    command = importlib.import_module(f"ddspmm_jax.cli.{argv[0]}")
    values = flags.FlagValues()
    values.set_gnu_getopt()
    command.define(values)
    if _HELP & set(argv):
        text = f"ddspmm {argv[0]}: {command.__doc__}\n{values.module_help(command).partition(':')[2]}"
        return functools.partial(print, f"{text}\n  --flagfile: A file of flags, one a line.")
    try:
        extra = values(argv)[1:]
    except (flags.Error, UnicodeDecodeError) as error:
        raise InputError(f"{str(error).rstrip('.')}. See `ddspmm {argv[0]} --help`.") from None
    if stray := extra[getattr(command, "MAX_ARGUMENTS", 0) :]:
        raise InputError(f"{stray[0]!r} is not a flag. Write --name=value, and quote paths that hold spaces.")
    return functools.partial(command.run, values, *extra)


def run(argv: Sequence[str]) -> None:
    """Runs the command that `argv` names, and lets its errors through."""
    _parsed(argv)()


def _restart_in_utf8() -> None:
    """In an ASCII locale, Python and the audio libraries can neither open nor print an accented name."""
    if sys.getfilesystemencoding() == "ascii":
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})


def main() -> None:
    """The `ddspmm` program. Bad input ends it with status 2 and one message."""
    _restart_in_utf8()
    # Our own threads use the cores, and OpenBLAS's would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000, 100)  # importing and tracing make many objects, and almost no garbage
    with stopping_cleanly():
        try:
            _parsed(sys.argv[1:])()
        except (InputError, OSError) as error:
            print(f"ddspmm: {error}", file=sys.stderr)
            sys.exit(2)
    gc.freeze()  # or the interpreter walks them all again as it exits
