"""Keeping text from becoming a formula when a CSV file is opened in a spreadsheet."""

import re

# A spreadsheet set to another separator starts a new cell at a semicolon, tab or line end too.
_FORMULA_START = re.compile(r"(^|[,;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def as_text(text: str) -> str:
    """`text` with an apostrophe wherever a formula could start."""
    return _FORMULA_START.sub(r"\1'", text)
