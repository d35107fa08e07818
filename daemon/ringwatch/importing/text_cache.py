"""Finds many texts at once. It is for the times and channels that a long file repeats.

A dict needs an object for every text, and with a year's times it waits for memory in every row.
An array fetches many rows in one wait.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ringwatch.importing.spool import Integers
from ringwatch.readings import Mask
from ringwatch.textfiles.texts import WIDEST_ROW, Places, Texts

_Keys = NDArray[np.uint64]

_FILLING, _FREE = 0xFF, 0xFEFE_FEFE_FEFE_FEFE  # UTF-8 has no such bytes
_MIXERS = np.random.default_rng(0).integers(2**64, size=WIDEST_ROW // 4, dtype=np.uint64)


@functools.cache
def _fillings(words: int) -> _Keys:
    """For each length, what covers the bytes beyond it."""
    beyond = np.arange(8 * words) >= np.arange(8 * words + 1)[:, None]
    return (beyond * np.uint8(_FILLING)).view(np.uint64)


def _differ(these: _Keys, those: _Keys) -> Mask:
    return np.asarray(functools.reduce(np.logical_or, (these != those).T))


class TextCache:
    """Each text has two slots. It takes the first if that is free, and otherwise the second."""

    def __init__(self, slot_bits: int) -> None:
        self._slot_bits = slot_bits
        self._keys = np.empty((0, 0), np.uint64)
        self._numbers = np.empty(1 << slot_bits, np.int64)

    def numbers(self, texts: Texts, find: Callable[[Places], Integers]) -> Integers:
        """What `find` gives. It is asked, in order, for the places of texts that are not held."""
        lengths = texts.lengths
        words = max(-(-lengths.max(initial=1).item() // 8), self._keys.shape[1])
        if 8 * words > WIDEST_ROW:
            return find(np.arange(len(texts)))
        if words > self._keys.shape[1]:
            self._keys = np.full((len(self._numbers), words), _FREE, np.uint64)
        keys = texts.rows(texts.starts, 8 * words).view(np.uint64)
        keys |= _fillings(words).take(lengths, axis=0)
        begins_run = np.ones(len(keys), bool)
        begins_run[1:] = _differ(keys[1:], keys[:-1])
        firsts = np.flatnonzero(begins_run)
        numbers = self._of_keys(keys.take(firsts, axis=0), lambda missed: find(firsts[missed]))
        return np.asarray(numbers[np.cumsum(begins_run) - 1])

    def _of_keys(self, keys: _Keys, find: Callable[[Places], Integers]) -> Integers:
        mixed = keys.view(np.uint32) @ _MIXERS[: 2 * keys.shape[1]]
        first = self._slots(mixed)
        numbers: Integers = self._numbers[first]
        missed = np.flatnonzero(_differ(self._keys.take(first, axis=0), keys))
        second = self._slots((mixed[missed] ^ mixed[missed] >> np.uint64(32)) * _MIXERS[-1])
        numbers[missed] = self._numbers[second]
        absent = _differ(self._keys.take(second, axis=0), keys.take(missed, axis=0))
        if len(missed := missed[absent]):
            numbers[missed] = find(missed)
            slots = np.where(self._keys[first[missed], 0] == _FREE, first[missed], second[absent])
            slots, once = np.unique(slots, return_index=True)
            self._keys[slots], self._numbers[slots] = keys[missed[once]], numbers[missed[once]]
        return numbers

    def _slots(self, mixed: _Keys) -> Places:
        return (mixed >> np.uint64(64 - self._slot_bits)).astype(np.intp)
