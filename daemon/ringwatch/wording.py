"""Small pieces of messages."""

import difflib
from collections.abc import Iterable


def name_some(names: Iterable[object], most: int = 8) -> str:
    """A list short enough for a message."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.55)
    return f"did you mean {nearest[0]!r}?" if nearest else f"known are {name_some(known, 30)}"


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def sentence(words: str) -> str:
    """A message that was written to follow a colon, made to stand alone."""
    return f"{words[0].upper()}{words[1:]}."
