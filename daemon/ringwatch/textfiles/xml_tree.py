"""XML as a tree that remembers its lines. Entities are refused and nothing is fetched."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from ringwatch.errors import InputError
from ringwatch.textfiles.plain_text import open_bytes

_MAX_DEPTH = 20
_MAX_ELEMENTS = 1_000_000
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
_ENTITY_OR_LITERAL_TEXT = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|(&)(?!#|(?:amp|lt|gt|quot|apos);)", re.DOTALL
)


@dataclass(slots=True)
class Element:
    """`tag` is without its namespace, and attribute values are without their padding."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


def declared_encoding(path: Path) -> str | None:
    """The code page that an XML file's first line names, if any."""
    if not path.is_file():  # a pipe can be read only once
        return None
    with open_bytes(path) as file:
        match = _DECLARATION.match(file.read(200))
    if not match or match[1].lower().startswith(b"utf"):
        return None
    return match[1].decode().lower().replace("cp-", "cp")


def parse_xml(path: Path, text: str) -> Element:
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    body = text.lstrip()
    lines_above = text.count("\n", 0, len(text) - len(body))
    stack = [Element("", {}, 0)]
    count = 0

    def error(cause: str, line: int | None = None) -> InputError:
        line = (line or parser.CurrentLineNumber) + lines_above
        return InputError(f"{path}, line {line}: {cause}")

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > _MAX_DEPTH or count > _MAX_ELEMENTS:
            raise error(f"past the limit of {_MAX_ELEMENTS:,} elements, {_MAX_DEPTH} levels deep")
        own = {key: value.strip() for key, value in attributes.items() if " " not in key}
        element = Element(name.rpartition(" ")[2], own, parser.CurrentLineNumber + lines_above)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(*_: object) -> None:
        raise error("XML entities are not allowed")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda data: stack[-1].texts.append(data)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body.rstrip("\x1a"), True)
    except expat.ExpatError as failure:
        cause = expat.ErrorString(failure.code)
        raise error(f"bad XML: {cause}", failure.lineno) from None
    # After a DOCTYPE that names a file, expat drops an unknown entity without a word.
    if "&" in body:
        for match in _ENTITY_OR_LITERAL_TEXT.finditer(body):
            if match[1]:
                raise error("XML entities are not allowed", body.count("\n", 0, match.start()) + 1)
    return stack[0].children[0]
