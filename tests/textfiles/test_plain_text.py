import os
import stat

import pytest

from ringwatch.errors import InputError
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.textfiles.plain_text import decoded, open_bytes, read_text, write_atomically

TEXT = "point,t °C,µm\n1,2,3\n"


def streamed(path, encoding=None):
    with decoded(path, open_bytes(path), encoding) as text:
        return text.read()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT
    assert streamed(path) == TEXT


def test_a_guessed_code_page_is_said_and_a_stated_one_is_used(tmp_path, caplog):
    path = tmp_path / "a.csv"
    path.write_bytes("id\nŁódź\n".encode("cp1250"))
    assert read_text(path, max_bytes=99, encoding="cp1250") == "id\nŁódź\n"
    assert streamed(path, "cp1250") == "id\nŁódź\n"
    assert not caplog.text
    read_text(path, max_bytes=99)
    assert "line 2: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"x" * 101, None, "larger than the limit of 100"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (b"\x00\x00\x00\x00\x01\x02", None, "not a text file"),
        (b"a\n\xff", "utf-8", "line 2: not valid utf-8"),
        (b"a", "klingon", "not an encoding"),
        (b"a", "base64", "not an encoding"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, encoding, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", max_bytes=100, encoding=encoding)


def test_a_folder_or_an_absent_file_is_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path, max_bytes=1)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with write_atomically(link) as file:
        file.write("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with write_atomically(tmp_path / "pipe") as file:
        file.write("new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;+1", "a;'+1"),
        ("d1-13 at 5 mm", "d1-13 at 5 mm"),
    ],
)
def test_text_cannot_start_a_formula(text, safe):
    assert as_text(text) == safe
