"""Times as people write them: in seconds, or by the clock, as our warnings print them."""

import re

from ddspmm_jax.core.errors import InputError

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")
_AMBIGUOUS = re.compile(r"[1-9],\d{3}")  # a second or so, or a thousand
_DASH = re.compile(r"(?<=\d)\s*[-\N{EN DASH}]\s*")


def parse_time_s(text: str, name: str) -> float:
    """90.5, 1:30.5 or 0:01:30.5, with a decimal point or comma. `name` is for the error."""
    pointed = text.strip().replace(",", ".")
    if clock := _CLOCK.fullmatch(pointed):
        hours, minutes, seconds = map(float, clock.groups("0"))
        return round(3600 * hours + 60 * minutes + seconds, 9)  # so that it equals the time in seconds
    try:
        if not _AMBIGUOUS.fullmatch(text.strip()):
            return float(pointed)
    except ValueError:
        pass
    raise InputError(f"{name} is {text[:40]!r}. Write it in seconds, as in 90.5, or as 1:30.5.")


def span_in_seconds(text: str, name: str) -> str:
    """START:END in seconds, from that or from two times with a dash, such as 0:05.0-0:06.5."""
    times = _DASH.split(text)
    if len(times) == 2:
        return ":".join(str(parse_time_s(time, name)) for time in times)
    if re.search(r":[\d.]*:", text):
        raise InputError(f"{name} is {text[:40]!r}. Write a span in seconds, as in 5:6, or as 0:05-0:06.")
    return text
