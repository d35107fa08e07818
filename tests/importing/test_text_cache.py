import random

import numpy as np
import pytest

from ringwatch.importing.text_cache import TextCache
from ringwatch.textfiles.texts import Texts

TIMES = [f"2026-03-{day:02}T{hour:02}:00:00Z" for day in range(1, 29) for hour in range(24)]


class Numbering:
    def __init__(self):
        self.known, self.asked = {}, 0

    def __call__(self, texts):
        self.asked += len(texts)
        return np.array([self.known.setdefault(text, len(self.known)) for text in texts], int)


def looked_up(cache, texts, find):
    return cache.numbers(Texts.of(texts), lambda places: find([texts[i] for i in places])).tolist()


@pytest.mark.parametrize("slot_bits", [2, 18])
@pytest.mark.parametrize(
    "texts",
    [
        TIMES,
        ["ab", "a", "abc", "a\n", "\nb", "a\0", "é", "", "\ud800", "\0" * 8, "þ" * 4, "ÿ"],
        ["x" * length + end for length in (7, 8, 31, 32, 63, 64) for end in ("", "1", "2")],
    ],
)
def test_texts_get_the_numbers_that_a_dict_gives(slot_bits, texts):
    chance, cache, cached, plain = random.Random(1), TextCache(slot_bits), Numbering(), Numbering()
    for _ in range(500):
        some = chance.choices(texts, k=chance.choice([1, 2, 3, 50]))
        assert looked_up(cache, some, cached) == plain(some).tolist()


def test_few_texts_are_asked_for_again():
    cache, find = TextCache(18), Numbering()
    looked_up(cache, [text for text in TIMES for _ in range(3)], find)
    looked_up(cache, TIMES[::-1], find)
    assert find.asked < 1.05 * len(TIMES)
