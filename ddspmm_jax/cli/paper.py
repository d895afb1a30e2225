"""`--paper`: the paper's model, rule and settings in one switch. Any other flag overrides it."""

from absl import flags

MODEL = "shipped_paper"
METHOD = "authors"
TABLE = ("score", "separate", "fit", "authors", "reconstruction")
# Where the paper's methods otherwise take our side.
SETTINGS = {"stft": "plain", "noise": "fresh", "tuning": False, "overlap_frames": 0}


def define_paper(values: flags.FlagValues, module_name: str) -> None:
    """Adds --paper to the flags of the command `module_name`."""
    settings = ", ".join(f"{name}={str(value).lower()}" for name, value in SETTINGS.items())
    text = f"Runs the paper's system: {MODEL} and its authors' rule, with {settings}."
    flags.DEFINE_bool("paper", False, text, values, module_name=module_name)
