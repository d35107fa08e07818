"""Many cells as places in one array of bytes, so that none needs an object of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.intp]

WIDEST_ROW = 64
_MARGIN = bytes(WIDEST_ROW)  # before and after the texts, so that a row never leaves the array
_LINE_END = ord("\n")
_MOST_DIGITS = 15  # such a whole number is an exact float, and so is the power of ten
_POWERS = np.array([float(10**k) for k in range(_MOST_DIGITS + 1)])


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _array(encoded: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(b"".join([_MARGIN, encoded, b"\n", _MARGIN]), np.uint8)


@dataclass(frozen=True, eq=False)
class Texts:
    """Text `i` is the UTF-8 in `data[starts[i]:ends[i]]`."""

    data: NDArray[np.uint8]
    starts: Places
    ends: Places

    @classmethod
    def split(cls, text: str, delimiter: str) -> "Texts":
        """The parts between delimiters and line ends."""
        data = _array(_encoded(text))
        ends = np.flatnonzero((data == ord(delimiter)) | (data == _LINE_END))
        return cls(data, np.concatenate([[len(_MARGIN)], ends[:-1] + 1]), ends)

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Texts":
        lines = cls.split("\n".join(texts), "\n")
        if len(lines) == len(texts):
            return lines
        lengths = np.array([len(_encoded(text)) for text in texts], np.intp)
        starts = len(_MARGIN) + np.cumsum(lengths + 1) - (lengths + 1)
        return cls(lines.data, starts, starts + lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> str:
        own = self.data[self.starts[index] : self.ends[index]]
        return own.tobytes().decode(errors="surrogatepass")

    def __iter__(self) -> Iterator[str]:
        sizes = self.lengths + 1
        ends = np.cumsum(sizes)
        joined = self.data[np.repeat(self.starts + sizes - ends, sizes) + np.arange(sizes.sum())]
        joined[ends - 1] = _LINE_END
        texts = joined.tobytes().decode(errors="surrogatepass").split("\n")[:-1]
        return iter(texts) if len(texts) == len(self) else map(self.__getitem__, range(len(self)))

    @property
    def lengths(self) -> Places:
        """In bytes."""
        return self.ends - self.starts

    def take(self, places: Places) -> "Texts":
        return Texts(self.data, self.starts[places], self.ends[places])

    def columns(self, width: int, indices: Sequence[int]) -> "Texts":
        """Of texts that are rows of this width: some columns, one after another."""
        starts, ends = (
            each.reshape(-1, width).T[list(indices)].ravel() for each in (self.starts, self.ends)
        )
        return Texts(self.data, starts, ends)

    def emptied(self, which: NDArray[np.bool_]) -> "Texts":
        return Texts(self.data, self.starts, np.where(which, self.starts, self.ends))

    def all_begin_with_a_digit(self) -> bool:
        return bool(((self.data[self.starts] - ord("0") < 10) & (self.lengths > 0)).all())

    def rows(self, firsts: Places, width: int) -> NDArray[np.uint8]:
        """So many bytes from each of these places on. `width` is from 1 to WIDEST_ROW."""
        windows = np.ndarray(len(self.data) - width + 1, f"V{width}", self.data, strides=(1,))
        return windows[firsts].view(np.uint8).reshape(-1, width)

    def decimals(self, mark: str) -> NDArray[np.float64]:
        """Exactly what `float` gives for a sign, up to 15 digits and one `mark`; otherwise NaN."""
        first = self.data[self.starts]
        negative = first == ord("-")
        lengths = self.lengths - (negative | (first == ord("+")))
        width = int(lengths.max(initial=1, where=lengths <= _MOST_DIGITS + 1))
        # A row for each place, with the texts set to the right.
        characters = self.rows(self.ends - width, width).T.copy()
        from_right = np.arange(width, dtype=np.uint8)[::-1, None]
        inside = from_right < lengths.clip(0, width).astype(np.uint8)
        digits = characters - np.uint8(ord("0"))
        is_digit = (digits < 10) & inside
        is_mark = (characters == ord(mark)) & inside if mark else np.zeros_like(inside)
        count, marks = (each.sum(axis=0, dtype=np.uint8) for each in (is_digit, is_mark))
        plain = (count + marks == lengths) & (marks <= 1) & (count >= 1) & (count <= _MOST_DIGITS)
        values = np.zeros(len(self))
        for factor, digit in zip(10 - np.uint8(9) * is_mark, digits * is_digit, strict=True):
            values *= factor
            values += digit
        values /= _POWERS.take((is_mark * from_right).sum(axis=0, dtype=np.uint8), mode="clip")
        values *= 1 - 2.0 * negative
        values[~plain] = np.nan
        return values
