"""The text of a MIDI file, which names no encoding."""

import re
from collections.abc import Iterable

from ddspmm_jax.core.instruments import instruments_in

_ENCODINGS = ("cp1252", "cp932", "gb18030", "big5", "cp949", "cp1251", "koi8_r", "mac_roman", "cp1250")


def likely_encoding(names: Iterable[bytes]) -> str:
    """For the names that are not UTF-8: the one in which most of them name an instrument, or are Japanese."""
    doubtful = [name for name in names if _decoded(name, "utf-8") is None][:64]

    def merit(encoding: str) -> tuple[int, int]:
        texts = [_decoded(name, encoding) or "" for name in doubtful]
        japanese = sum(bool(re.search("[ぁ-ヺ]{2}", text)) for text in texts) * (encoding == "cp932")
        return sum(bool(instruments_in(text)) for text in texts), japanese

    return max(_ENCODINGS, key=merit)


def decode(name: bytes, encoding: str) -> str:
    """A name in UTF-8, or else in the file's likely `encoding`."""
    return (_decoded(name, "utf-8") or _decoded(name, encoding) or name.decode("latin-1")).rstrip("\0")


def _decoded(name: bytes, encoding: str) -> str | None:
    try:
        return name.decode(encoding)
    except UnicodeError:
        return None
