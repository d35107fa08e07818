import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.textfiles.numbers import decimal_mark, parse_number


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        (" 12.5 ", ".", 12.5),
        ("12,5", ".", 12.5),
        ("0,125", ".", 0.125),
        ("1,234", ",", 1.234),
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1'234'567", ".", 1234567),
        ("−1,5E-3", ",", -0.0015),
        ("１２．５", ".", 12.5),
    ],
)
def test_spellings(text, decimal, value):
    assert parse_number(text, decimal) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1_0", "10²", "1.2.3", "1,23,4", "12 5", "0x10", "1" * 999]
)
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match="number"):
        parse_number(text)


def test_a_thousand_or_one_is_not_guessed():
    with pytest.raises(ValueError, match=r"could be 1\.234 or 1234"):
        parse_number("1,234", ".")


@pytest.mark.parametrize(
    ("cells", "delimiter", "mark"),
    [
        (["1.234", "2,5"], ";", ","),
        (["1,234", "5,221.5"], ";", "."),
        (["14,142", "20"], ";", ","),
        (["14,142", "20"], ",", "."),
    ],
)
def test_the_decimal_mark_comes_from_a_cell_that_shows_it(cells, delimiter, mark):
    assert decimal_mark(cells, delimiter) == mark


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e9, 1e9), st.integers(1, 6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouped_number_reads_back(value, decimals, marks):
    text = f"{value:,.{decimals}f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == float(f"{value:.{decimals}f}")
