"""What a status or quality column says of the value beside it."""

import re
from collections.abc import Iterable
from enum import IntEnum

STATUS_WORDS = "status|state|severity|quality|qc|qa|flags?|valid(?:ity)?|err(?:or)?_?(?:code|flag)"
COMMENT_WORDS = "comments?|remarks?|notes?"
SIGMA_NAME = re.compile(
    r"(?:1_?)?(?:sigma|σ)|(?:std?|standard)\.?_?(?:dev(?:iation)?|err(?:or)?)\.?|sd|std"
    r"|uncertainty|precision|spread"
)


class Verdict(IntEnum):
    """Of two verdicts on one value, the greater holds."""

    GOOD = 0
    VOUCHED = 1  # said to be good, so even a number like 7999 is a reading
    UNKNOWN = 2
    BAD = 3


# A value beyond a control system's alarm limit (MAJOR, HIHI) is a true reading.
_GOOD = re.compile(
    r"|good( .*)?|valid|normal|none|pass(ed)?|success|no (\w+ )?(alarm|error|fault)s?"
    r"|minor|major|(hihi|high|low|lolo)( alarm)?"
)
_BAD = re.compile(
    r"\b(bad|invalid|err|error|fail\w*|fault\w*|time ?out|timed out|offline|disconnect\w*|broken"
    r"|cut|(open|short) circuit|(over|under) ?(range|flow|load)|out of range|missing|stale|nok"
    r"|not (ok|valid|connected)|no (data|signal|reply|response|target)|comm (alarm|loss)|udf"
    r"|reject\w*|void)\b"
)


def _words(status: str) -> str:
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", status[:200])  # OPC UA writes BadSensorFailure
    whole = re.fullmatch(r"\s*(-?\d+)(?:[.,]0*)?\s*", plain)
    return str(int(whole[1])) if whole else " ".join(re.findall(r"[^\W_]+", plain.casefold()))


class Statuses:
    """The usual words, and before them the ones that the user calls `good` and `bad`."""

    def __init__(self, good: Iterable[str] = (), bad: Iterable[str] = ()) -> None:
        self._stated = {_said(status): Verdict.BAD for status in bad}
        self._stated |= {_said(status): Verdict.GOOD for status in good}
        self._own_codes = any(
            words.isdigit() and verdict is Verdict.GOOD for words, verdict in self._stated.items()
        )

    def verdict(self, column: str, status: str) -> Verdict:
        words, column = _said(status), column.casefold()
        if words in self._stated:
            return self._stated[words]
        if words == "ok":
            return Verdict.VOUCHED
        if "valid" in column:
            good, bad = ("1", "true", "yes"), ("0", "false", "no")
            if words in good or words in bad:
                return Verdict.GOOD if words in good else Verdict.BAD
        # 0 is "no fault" in a status, but "bad" in OPC's quality, where 192 is good.
        elif words == ("192" if "quality" in column else "0") and not self._own_codes:
            return Verdict.GOOD
        if _GOOD.fullmatch(words):
            return Verdict.GOOD
        return Verdict.BAD if _BAD.search(words) else Verdict.UNKNOWN

    def of_comment(self, comment: str) -> Verdict:
        """`Cable cut` spoils a reading and `grass cut` does not, so only the user can tell."""
        words = _said(comment)
        if words in self._stated:
            return self._stated[words]
        doubtful = _BAD.search(words) and not _GOOD.fullmatch(words)
        return Verdict.UNKNOWN if doubtful else Verdict.GOOD


def _said(status: str) -> str:
    """A mark like `*` or `?` is a status too; a dash is none."""
    return _words(status) or status.strip().strip("-–—")
