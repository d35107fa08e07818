"""Tables for a terminal."""

from collections.abc import Iterable, Sequence

from ringwatch.wording import printable


def number(value: float | None, decimals: int = 3, *, signed: bool = False) -> str:
    """A table cell; an unknown value is a dash."""
    if value is None or value != value:
        return "-"
    return f"{value:{'+' if signed else ''}z.{decimals}f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 0) -> None:
    """Aligned columns, never wrapped or cut. The last `left` columns are text, set to the left."""
    cells = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    first_text = len(widths) - left
    for row in cells:
        padded = (
            cell.ljust(widths[i]) if i >= first_text else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        print("  ".join(padded).rstrip())
