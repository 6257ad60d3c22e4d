"""Characters that look right in an editor, but that TOML and JSON do not take."""

import re
import unicodedata

_TEXT_OR_COMMENT = re.compile(r'''"""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*''')
_STRAY = re.compile(r"[^\t\n\r -~]")
_ADVICE = {
    "Zs": "type a plain space in its place",
    "Pi": 'type a straight " in its place',
    "Pf": 'type a straight " in its place',
    "Pd": "type a plain - in its place",
    "Cf": "it is invisible, so type the line again",
    "Cc": "it is invisible, so type the line again",
}
_LIKE = {"\u2212": "Pd", "\u201e": "Pi", "\u201a": "Pi"}


def stray_characters(text: str) -> list[str]:
    """Name the first such character of each line, leaving out quoted text and comments."""
    bare = _TEXT_OR_COMMENT.sub(lambda match: re.sub(".", " ", match[0]), text)
    found = []
    for number, line in enumerate(bare.split("\n"), start=1):
        if stray := _STRAY.search(line):
            character = stray[0]
            name = unicodedata.name(character, "control character").lower()
            kind = _LIKE.get(character, unicodedata.category(character))
            advice = _ADVICE.get(kind, "it may stand only in text between straight quotes")
            found.append(
                f"line {number}, column {stray.start() + 1}: has the character "
                f"U+{ord(character):04X} ({name}); {advice}"
            )
    return found
