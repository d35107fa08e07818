import itertools
import random
import re

import numpy as np
import pytest

from ringwatch.textfiles.table import Block, PlainBlock
from ringwatch.textfiles.texts import Texts


def by_float(text, mark):
    point = f"{re.escape(mark)}?" if mark else ""
    plain = re.fullmatch(f"[+-]?[0-9]*{point}[0-9]*", text)
    return (
        float(text.replace(",", ".")) if plain and 1 <= len(re.findall(r"\d", text)) <= 15 else None
    )


@pytest.mark.parametrize("mark", [".", ",", ""])
def test_decimals_are_those_of_float_to_the_last_bit(mark):
    chance = random.Random(1)
    texts = ["".join(each) for n in range(5) for each in itertools.product("-+.,09e /:٣", repeat=n)]
    for _ in range(20_000):
        digits = "".join(chance.choices("0123456789", k=chance.randint(1, 18)))
        at = chance.randint(0, len(digits))
        texts.append(chance.choice(["", "-", "+"]) + digits[:at] + mark + digits[at:])
    texts += ["1" * 257, "1" * 300 + mark + "5"]
    expected = np.array([by_float(text, mark) for text in texts], float)
    found = Texts.of(texts).decimals(mark)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(np.signbit(found), np.signbit(expected))
    for i in chance.sample(range(len(texts)), 300):
        np.testing.assert_array_equal(Texts.of([texts[i]]).decimals(mark), expected[i])


@pytest.mark.parametrize(
    "texts", [[], [""], ["", ""], ["a", "", "°C", "\0", "\ud800"], ["é\n", "", "\n", "b"]]
)
def test_texts_come_back_as_they_were(texts):
    packed = Texts.of(texts)
    assert list(packed) == [packed[i] for i in range(len(packed))] == texts
    assert list(packed.take(np.arange(len(texts))[::-2])) == texts[::-2]


@pytest.mark.parametrize(
    "block",
    [
        PlainBlock(range(2), 3, "1;é;\n;x,y;2", ";"),
        Block(range(2), 3, ["1", "é", "", "", "x,y", "2"]),
    ],
)
def test_a_block_gives_its_columns_one_after_another(block):
    assert list(block.texts(2, 0, 1)) == ["", "2", "1", "", "é", "x,y"]
    assert block.column(1) == ["é", "x,y"]
    assert not block.is_empty()
    assert not block.texts(0).all_begin_with_a_digit()
    assert block.texts(0).take(np.array([0])).all_begin_with_a_digit()


def test_lines_of_delimiters_are_empty():
    assert PlainBlock(range(2), 3, ",,\n,,", ",").is_empty()
    assert not PlainBlock(range(2), 3, ",,\n,,1", ",").is_empty()
