"""Users' text, made fit to print: a terminal obeys escape codes, and a label may fill a screen."""

import re

# Controls but the tab and the line feed, marks that reorder a line, and undecodable bytes.
UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
LONGEST_NAME, LONGEST_WORD, LONGEST_LINE = 80, 240, 1200
LONG_WORD = re.compile(rf"\S{{{LONGEST_WORD + 1},}}")


def printable(text: str) -> str:
    """With escape codes spelled out, and without the middle of any endless word or line."""
    lines = UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text).split("\n")
    lines = [LONG_WORD.sub(lambda word: _cut(word[0], LONGEST_WORD), line) for line in lines]
    return "\n".join(_cut(line, LONGEST_LINE) for line in lines)


def shown(name: str) -> str:
    """A label or a name from a file, as a message quotes it."""
    return _cut(printable(name.replace("\n", " ")), LONGEST_NAME)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 3]}...{text[-(most // 2) :]}"
