"""A MusicXML file, plain or compressed, in any encoding, into a partwise tree."""

import itertools
import re
import zipfile
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, as_text
from ddspmm_jax.io.scores.limits import check_size

_MAX_ELEMENTS = 2_500_000  # a tree of 400 MB
_ID = re.compile(rb"""\sid\s*=\s*("[^"]*"|'[^']*')""")
# Windows declares these and writes their supersets.
_SUPERSETS = {"shift_jis": "cp932", "windows-31j": "cp932", "x-sjis": "cp932", "gb2312": "gb18030"}


def read_document(path: Path) -> tuple[Element, str]:
    """The tree and its text. Each <note> has the id "n" and its number in the file."""
    data = _utf8(_unpacked(path) if zipfile.is_zipfile(path) else path.read_bytes())
    _check_size(path, data)
    data = _numbered(data)
    try:
        root = _parsed(path, data)
    except ParseError as error:
        raise InputError(f"{path} is truncated or is not MusicXML ({error}). Export it again.") from error
    if root.tag.startswith("{"):
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    if root.tag == "score-timewise":
        _make_partwise(root)
        try:
            data = tostring(root)
        except RecursionError:
            raise InputError(f"{path} is not MusicXML: it nests too deeply. Export it again.") from None
    if root.tag != "score-partwise":
        raise InputError(f"{path} is not a MusicXML score. Export it again from a notation program.")
    return root, '<?xml version="1.0" encoding="UTF-8"?>\n' + data.decode()


def number(text: str | None, default: float = 0.0) -> float:
    """A decimal. Some programs write the comma of their locale."""
    if text is None or not text.strip():
        return default
    value = float(text.replace(",", "."))
    if not abs(value) < 1e12:
        raise ValueError(f"{text.strip()[:20]} is out of range")
    return value


def _parsed(path: Path, data: bytes) -> Element:
    if re.search(rb"<!(ENTITY|ATTLIST)", data):  # each can make a small file into a vast tree
        raise InputError(
            f"{path} declares entities or attributes of its own, which MusicXML does not need. "
            "Export it again from a notation program."
        )
    return fromstring(data)


def _unpacked(path: Path) -> bytes:
    def member(name: str) -> bytes:
        # Other methods are unpacked whole, whatever size they state.
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is neither stored nor deflated, as an .mxl must be. Export it again.")
        if archive.getinfo(name).file_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_TEXT_BYTES // 2**20} MiB. "
                "Split it by movement."
            )
        with archive.open(name) as file:
            return file.read(MAX_TEXT_BYTES)

    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            listed = []
            if "META-INF/container.xml" in names:
                entries = _parsed(path, _utf8(member("META-INF/container.xml")[: 2**20])).iterfind(
                    ".//{*}rootfile"
                )
                listed = [unquote(entry.get("full-path", "")) for entry in entries]
            # A name outside ASCII is often spelt one way in the list and another in the archive.
            scores = [n for n in names if re.fullmatch(r"(?i)(?!META-INF|__MACOSX).*\.(music)?xml", n)]
            found = [name for name in listed[:1] if name in names] or scores
            if not found:
                raise InputError(f"{path} holds no MusicXML. Export the score as MusicXML or MIDI.")
            return member(found[0])
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and expat each have their own
        raise InputError(f"{path} is truncated or is not MusicXML ({error}). Export it again.") from error


def _utf8(data: bytes) -> bytes:
    """Without its declaration. Only names and words depend on the encoding, so a wrong one is no error."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data[:200])
    label = declared[1].decode().lower() if declared else ""
    data = as_text(data, "" if label.startswith(("utf", "ucs")) else _SUPERSETS.get(label, label)).encode()
    # XML forbids control characters, but they get into titles and lyrics.
    data = data.translate(None, bytes(set(range(32)) - set(b"\t\n\r")))
    start = re.match(rb"\s*(<\?xml[^>]*>)?", data)
    return data[start.end() if start else 0 :]


def _check_size(path: Path, data: bytes) -> None:
    """Counts on the text, in a small fraction of the time and memory that its tree would take."""
    check_size(path, notes=data.count(b"<pitch>"))
    if data.count(b"<") - data.count(b"</") > _MAX_ELEMENTS:
        raise InputError(f"{path} has more XML elements than the limit of {_MAX_ELEMENTS}. Split it.")
    parts = list(re.finditer(rb"""<part\s+id\s*=\s*["']([^"'<]*)""", data))
    ends = [*(part.start() for part in parts[1:]), len(data)]
    pitched = {p[1] for p, end in zip(parts, ends, strict=False) if data.find(b"<pitch>", p.end(), end) > 0}
    check_size(path, players=len(pitched))


def _numbered(data: bytes) -> bytes:
    """On the text, since writing a tree out is slow. Indentation goes: it would double the tree's size."""
    counter = itertools.count()

    def with_id(tag: re.Match[bytes]) -> bytes:
        others = _ID.sub(b"", tag[1]) if b"id" in tag[1] else tag[1]
        return b'<note id="n%d"%b' % (next(counter), others)

    lines = (re.sub(rb">[ \t\r]*\n\s*<", b"><", data[at : at + 2**20]) for at in range(0, len(data), 2**20))
    return re.sub(rb"<note(?=[\s/>])([^<>]*)", with_id, b"".join(lines))


def _make_partwise(root: Element) -> None:
    parts: dict[str, Element] = {}
    for measure in root.findall("measure"):
        for content in measure.iterfind("part"):
            name = content.get("id", "")
            part = parts.setdefault(name, Element("part", id=name))
            SubElement(part, "measure", measure.attrib).extend(content)
    root[:] = [*(child for child in root if child.tag != "measure"), *parts.values()]
    root.tag = "score-partwise"
