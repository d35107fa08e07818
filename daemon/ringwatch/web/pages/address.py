"""What the dashboard shows is all in its address, so any view can be shared."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from urllib.parse import urlencode

from markupsafe import Markup

from ringwatch.drawing.html import tag
from ringwatch.errors import InputError

VIEWS = {
    "ring": "Ring",
    "point": "Point",
    "causes": "Causes",
    "trends": "Trends",
    "heat": "Heat map",
    "shape": "Shape",
    "sensors": "Sensors",
    "alerts": "Alerts",
}
_CHOICES = {
    "view": tuple(VIEWS),
    "show": ("measured", "local", "baseline"),
    "quantity": ("radial", "tangential", "local"),
}


@dataclass(frozen=True)
class Link:
    """Each field is empty for its default."""

    ring: str = ""
    view: str = ""
    point: str = ""
    channel: str = ""
    since: str = ""
    until: str = ""
    epoch: str = ""
    show: str = ""
    quantity: str = ""

    @property
    def is_start(self) -> bool:
        return self == Link()

    def to(self, **changes: str) -> str:
        given = {name: text for name, text in (vars(self) | changes).items() if text}
        return f"?{urlencode(given, safe=':')}"

    def anchor(self, *children: str, **changes: str) -> Markup:
        return tag("a", *children, href=self.to(**changes))

    def choice(self, label: str, chosen: bool, **changes: str) -> Markup:
        return tag("a", label, href=self.to(**changes), aria_current="true" if chosen else None)


def read_link(query: Mapping[str, str]) -> Link:
    given = {field.name: query.get(field.name, "").strip() for field in fields(Link)}
    for name, text in given.items():
        if len(text) > 100:
            raise InputError(f"{name} is longer than 100 characters")
        if text and text not in _CHOICES.get(name, (text,)):
            raise InputError(f"{name}: {text!r} is none of {', '.join(_CHOICES[name])}")
    return Link(**given)
