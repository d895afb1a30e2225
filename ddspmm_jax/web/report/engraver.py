"""A script: MusicXML in, pages of SVG out. Its arguments are the places of the first and the last bar."""

import base64
import json
import re
import sys
import zlib
from typing import Any
from xml.etree import ElementTree

_ATTRIBUTES = ("divisions", "key", "time", "staves", "part-symbol", "clef", "staff-details", "transpose")
_SIGNS = {-2: "𝄫", -1: "♭", 0: "", 1: "♯", 2: "𝄪"}
_FONT = re.compile(r"@font-face\s*\{[^}]*\}")  # for signs within text; every page would repeat it
_OPTIONS = {
    "pageWidth": 3200,
    "pageHeight": 6000,
    "adjustPageHeight": True,
    **{f"pageMargin{side}": 20 for side in ("Top", "Bottom", "Left", "Right")},
    "header": "none",
    "footer": "none",
    "mnumInterval": 1,
    "minLastJustification": 0.3,
    "spacingStaff": 8,
    "spacingSystem": 2,
    "expandNever": True,
    "smuflTextFont": "embedded",
    "svgViewBox": True,
    "svgFormatRaw": True,
    "svgRemoveXlink": True,
    "svgAdditionalAttribute": ["tie@startid", "tie@endid"],
    "xmlIdSeed": 1,
}


def engrave(document: str, first: int, last: int) -> dict[str, Any]:
    """`pages`, each with its deflated `svg`, `shape` and bars' `places`; and the notes' `spellings` by id."""
    import verovio

    root = ElementTree.fromstring(document)
    for number, part in enumerate(root.findall("part")):
        _keep_bars(part, first, last)
        for place, measure in enumerate(part, first):
            measure.set("id", f"bar-{place}" if not number else f"part-{number}-{place}")
    staves = sum(int(part.findtext(".//staves") or 1) for part in root.findall("part"))
    toolkit = verovio.toolkit()
    toolkit.setOptions(_OPTIONS | {"systemMaxPerPage": max(1, round(3 / staves))})
    if not toolkit.loadData(ElementTree.tostring(root, "unicode", xml_declaration=True)):
        raise ValueError("Verovio cannot read the document")
    svgs = [toolkit.renderToSVG(n + 1) for n in range(toolkit.getPageCount())]
    return {
        "pages": [_page(_FONT.sub("", svg)) for svg in svgs],
        "font": "".join({font: 0 for svg in svgs for font in _FONT.findall(svg)}),
        "spellings": {
            note.get("id"): step + _SIGNS.get(int(float(note.findtext("pitch/alter") or 0)), "")
            for note in root.iterfind(".//note[@id]")
            if (step := (note.findtext("pitch/step") or "").strip())
        },
    }


def _keep_bars(part: ElementTree.Element, first: int, last: int) -> None:
    """The clefs, key and time that hold in the first bar kept are written into it."""
    measures = part.findall("measure")
    part[:] = measures[first : last + 1]
    if not (first and len(part)):
        return
    opening = []
    for child in list(part[0]):
        if child.tag == "note":
            break
        if child.tag == "attributes":
            opening.append(child)
            part[0].remove(child)
    earlier = [element for measure in measures[:first] for element in measure.findall("attributes")]
    latest = {(x.tag, x.get("number", "1")): x for element in earlier + opening for x in element}
    attributes = ElementTree.Element("attributes")
    attributes.extend(x for tag in _ATTRIBUTES for key, x in latest.items() if key[0] == tag)
    part[0].insert(0, attributes)


def _page(svg: str) -> dict[str, Any]:
    # Random ids that nothing refers to are much of a page, and do not compress.
    svg = re.sub(r'<(g|tspan) id="[a-z0-9]+" class="(?!note")', r'<\1 class="', svg)
    return {
        "svg": base64.b64encode(zlib.compress(svg.encode(), 3)).decode(),
        "shape": [float(size) for size in re.findall(r'viewBox="0 0 (\S+) ([^"]+)"', svg)[0]],
        "places": [int(place) for place in re.findall(r'id="bar-(\d+)"', svg)],
    }


if __name__ == "__main__":
    print(f"\n{json.dumps(engrave(sys.stdin.buffer.read().decode(), *map(int, sys.argv[1:])))}")
