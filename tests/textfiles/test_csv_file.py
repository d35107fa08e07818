import csv
import io
import itertools
from pathlib import Path

from ringwatch.textfiles.csv_file import open_table


def test_quotation_marks_mean_what_they_mean_to_the_csv_module():
    cells = ["", "a", '""', '"a"', '"a,b"', '"a""b"', 'a"b"', '"a"b', 'a"', '""""', '"a\nb"', '","']
    for a, b, c in itertools.product(cells, repeat=3):
        body = f"{a},{b}\n{c},x\n"
        table = open_table(Path("r.csv"), io.StringIO("h,h\n" + body), bool, "")
        expected = [row for row in csv.reader(io.StringIO(body)) if any(row)]
        assert [row for _, row in table.rows] == expected
