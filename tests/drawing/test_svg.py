import xml.etree.ElementTree as ET

from ringwatch.drawing.svg import document, round_down, text


def test_users_text_stays_text():
    words = '</text><script>"&\x00'
    root = ET.fromstring(document(10, 10, words, text(1 + 2j, words, data_name=words)))
    label = root.find("{*}text")
    assert label.text == label.get("data-name") == root.find("{*}title").text == words[:-1] + " "
    assert (label.get("x"), label.get("y")) == ("1", "2")


def test_round_lengths():
    assert [round_down(value) for value in (0.03, 1, 9.99, 1000)] == [0.02, 1, 5, 1000]
