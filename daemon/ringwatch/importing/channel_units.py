"""The unit of each reading, from all that the user and the file say about it."""

from dataclasses import dataclass, field

from ringwatch.importing.columns import ColumnMap, Target, map_hint
from ringwatch.textfiles.heading import (
    Heading,
    has_factor,
    looks_like_unit,
    parse_heading,
    stated_unit,
    written_unit,
)
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.title import Title
from ringwatch.textfiles.units import LENGTH, TEMPERATURE, Conversion, Unit, conversion, find_unit


@dataclass(frozen=True, slots=True)
class Source:
    """A channel as a file has it. `key` is what the mapping calls it.

    `labels` come from the rows of units. `shared` is a long file's value column, as its own
    source: what that says is meant for several channels, so it need not suit this one.
    """

    key: str
    heading: Heading
    target: Target
    column: int
    labels: tuple[str, ...] = ()
    shared: "Source | None" = None


@dataclass
class UnitNotes:
    """What the summary should say of one file's units."""

    converted: set[str] = field(default_factory=set)
    unitless: set[str] = field(default_factory=set)
    other_unit: dict[str, str] = field(default_factory=dict)
    """By channel: a unit that some of its readings were converted from."""
    in_use: set[Unit] = field(default_factory=set)
    """The units that the latest table's readings were read in."""
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)


class ChannelUnits:
    def __init__(self, columns: ColumnMap, title: Title, notes: UnitNotes) -> None:
        self._columns, self._title, self._notes = columns, title, notes
        notes.in_use = set()

    def conversion(self, source: Source, in_row: tuple[str, ...]) -> Conversion:
        """To the channel's own unit. `in_row` is what a unit column and the cell itself say.

        Raises ValueError with the cause; the caller adds the line.
        """
        channel = source.target.name
        kept, shared = self._columns.kept[channel], source.shared
        given = source.target.unit
        if shared and not given and channel not in self._columns.influences:
            given = self._suiting(shared.target.unit, kept)
        unit = self._overruled(source, given, in_row) if given else self._stated(source, in_row)
        if not kept.name:
            if unit:
                note = f"{channel} has no unit in the configuration, so it stays in {unit.name}"
                self._notes.notes[note] = None
            return Conversion()
        unit = unit or self._columns.assumed.get(channel)
        if channel not in self._columns.influences:
            self._notes.in_use.add(unit or kept)
        if unit is None:
            self._notes.unitless.add(channel)
        elif unit != kept:
            self._notes.converted.add(unit.name)
            self._notes.other_unit[channel] = unit.name
        if channel in self._notes.unitless and (other := self._notes.other_unit.get(channel)):
            raise ValueError(
                f"{quote(source.key)}: some readings have the unit {other}, and others have no "
                f"unit; if you know their unit, add {map_hint(source.key, f'{channel}:UNIT')}"
            )
        return conversion(unit or kept, kept)

    @staticmethod
    def _suiting(unit: Unit | None, kept: Unit) -> Unit | None:
        """A unit meant for several channels: lengths' is not the thermometers'."""
        other = unit and find_unit(unit.name) and unit.quantity != kept.quantity
        return None if other and unit and unit.quantity in (LENGTH, TEMPERATURE) else unit

    def _stated(self, source: Source, in_row: tuple[str, ...]) -> Unit | None:
        channel = source.target.name
        try:
            unit, warnings = self._in_file(source, in_row)
            if unit:
                self._columns.check_unit(channel, unit)
        except ValueError as error:
            # The hint names no unit: a guess that is pasted would be stored as the truth.
            hint = map_hint(source.key, f"{channel}:UNIT")
            raise ValueError(
                f"{quote(source.key)}: {error}; if you know its unit, add {hint}"
            ) from None
        self._notes.warnings.update(dict.fromkeys(warnings))
        return unit

    def _in_file(self, source: Source, in_row: tuple[str, ...]) -> tuple[Unit | None, list[str]]:
        """The unit that the file states, and warnings of what is doubtful."""
        channel, shared = source.target.name, source.shared
        kept = self._columns.kept[channel]
        usual = self._columns.assumed.get(channel, kept)
        influence = channel in self._columns.influences
        labels = [
            *source.labels,
            *(f"[{text}]" if looks_like_unit(text) else text for text in in_row),
        ]
        column = written_unit((*shared.heading.units, *shared.labels)) if shared else None
        fits = column and (column.quantity == kept.quantity or has_factor(column.name))
        if column and fits and not influence:
            labels.append(column.name)

        def general() -> Unit | None:
            unit = column or (shared.heading.ending if shared else None)
            unit = self._suiting(unit, kept) or self._title.unit(kept.quantity, _unlike(channel))
            if not influence or unit is None or unit.quantity != kept.quantity:
                return None if influence else unit
            if unit != kept:
                raise ValueError(f"it is not clear whether the file's {unit.name} is its unit too")
            return unit

        known_stem = source.target.known_stem
        unit = stated_unit(source.heading, labels, general, usual, known_stem=known_stem)
        if not kept.name:
            return unit, []
        stated = unit is not None or influence or channel in self._columns.assumed
        warnings = []
        if not stated and kept.quantity == LENGTH and (other := self._title.of_other_lengths()):
            line, unit = other
            kind = "sagittas" if channel.startswith("h") else "distances"
            warning = f"{self._title.quoted(line)} was taken to give the unit of the {kind} too"
            warnings = [warning] * (unit != kept)
        return unit, warnings + self._title.check(source.column, unit or usual, stated=stated)

    def _overruled(self, source: Source, given: Unit, in_row: tuple[str, ...]) -> Unit:
        """The user may correct a heading, but not what the file says of one reading."""
        self._columns.check_unit(source.target.name, given)
        own = written_unit(in_row)
        if own and own != given and find_unit(own.name):
            raise ValueError(
                f"{quote(source.key)} is in {own.name} here, but is mapped as {given.name}: "
                "map it without a unit"
            )
        try:
            stated, _ = self._in_file(source, ())
        except ValueError:
            return given
        if stated and stated != given and find_unit(stated.name):
            warning = (
                f"{quote(source.key)} was read in {given.name}, as it is mapped, "
                f"although the file says {stated.name}"
            )
            self._notes.warnings[warning] = None
        return given


def _unlike(channel: str) -> tuple[str, ...]:
    """`Distances in m` in a title may leave the sagittas in mm."""
    return "coord", "grid", "dist" if channel.startswith("h") else "sagitta"


def named_source(name: str, target: Target, shared: Source) -> Source:
    """A channel that a long file's row names."""
    return Source(name, parse_heading(name), target, shared.column, shared=shared)
