"""The command's messages, for someone who has only the editor's page."""

import re

_FIELDS = {"instruments": "“Instruments”", "start": "“From”", "end": "“To”"}
_COMMAND = r"(?:(?<![\w-])--[a-z]|`ddspmm )"


def for_page(message: str) -> str:
    """Flags become the first page's fields. A remedy that it has no field for is left out."""
    message = re.sub(r"(?<![\w-])--(instruments|start|end)\b", lambda flag: _FIELDS[flag[1]], message)
    message = re.sub(rf"(?:, or|;| and) (?:(?![,;.] ).)*?{_COMMAND}.*?(?=\.(?: |$))", "", message)
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([first, *(sentence for sentence in others if not re.search(_COMMAND, sentence))])
