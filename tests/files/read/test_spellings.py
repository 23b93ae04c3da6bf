"""One table, saved in random ordinary spellings, always gives the same result."""

import csv
import io
import random
from datetime import datetime, timedelta

import openpyxl
import pytest

HEADER = ["id", "arrival", "departure", "duration (s)", "cycles", "deadline (s)"]
LAYOUTS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y/%m/%d %H:%M+02:00",
    "%d.%m.%Y %H:%M",
    "%d/%m/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M",
]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]
TITLES = [[], [["Parking durations, March"], []], [["From", "2024-03-01", "To", "2024-03-31"]]]


def some_rows(draw):
    """The first row shows the order of day and month, and the decimal mark."""
    rows = [("Café, 1", datetime(2024, 3, 30, 23, 10), 95, 1200.5, 0.25)]
    for i in range(draw.randrange(8)):
        arrival = datetime(2024, 1, 1) + timedelta(minutes=draw.randrange(500_000))
        rows.append((f"00{i}", arrival, draw.randrange(1, 3000), draw.randrange(1, 99_999) / 8, 2))
    draw.shuffle(rows)
    return [[x, at, at + timedelta(minutes=n), 60 * n, *rest] for x, at, n, *rest in rows]


def saved(rows, draw):
    case, order = draw.choice([str, str.upper, str.title]), draw.sample(range(6), 6)
    rows = [[row[i] for i in order] for row in [list(map(case, HEADER)), *rows]]
    rows.insert(draw.randint(1, len(rows)), draw.choice([[], [""] * 6]))
    rows = draw.choice(TITLES) + rows
    if draw.random() < 0.2:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    layout, marks = draw.choice(LAYOUTS), dict(zip(b",.", draw.choice(MARKS), strict=True))

    def spelt(cell):
        if isinstance(cell, datetime):
            return cell.strftime(layout)
        return cell if isinstance(cell, str) else f"{cell:,}".translate(marks)

    file = io.StringIO()
    csv.writer(
        file,
        delimiter=draw.choice(",;\t|"),
        lineterminator=draw.choice(["\n", "\r\n", "\r"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(map(spelt, row) for row in rows)
    return file.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(40))
def test_any_ordinary_spelling_gives_the_same(seed, minutes, users):
    draw = random.Random(seed)
    rows = some_rows(draw)
    ids, _, _, seconds, cycles, deadlines = zip(*rows, strict=True)
    content = saved(rows, draw)
    assert minutes(content) == sorted(x // 60 for x in seconds)
    read = users(content, data=1, rate=1, local_freq=1)
    assert (read.id, tuple(read.cycles), tuple(read.deadline / 1000)) == (ids, cycles, deadlines)
