"""Two small samples, saved again in every form, give what the clean files give."""

import csv
import io
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.files.read.tables import delimited, opening, workbook

STAYS = [
    ["site", "arrival", "departure", "duration (s)"],
    ["Café, north", "2024-03-04 08:05", "2024-03-04 08:20", 900],
    ["Süd", "2024-03-12 23:30", "2024-03-13 00:30", 3599.5],
    ["West", "2024-03-14 13:00", "2024-03-15 15:30", 95400],
]
MINUTES = [15, 60, 1590]
TASKS = [
    ["id", "cycles", "data (kbit)", "rate", "local_freq", "deadline (s)"],
    ["café, 1", 1.125, 1500, 50, 1, 0.0005],
    ["007", 1200.5, 2.25, 1000, 1.2, 0.002],
]
USERS = {
    "id": ["café, 1", "007"],
    "cycles": [1.125, 1200.5],
    "data": [1500, 2.25],
    "rate": [50, 1000],
    "local_freq": [1, 1.2],
    "deadline": [0.5, 2],
}


def text(rows, number=str, **dialect):
    file = io.StringIO()
    cells = ([cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows)
    csv.writer(file, **{"lineterminator": "\n", **dialect}).writerows(cells)
    return file.getvalue()


def marks(thousands, decimal):
    return lambda x: f"{x:,}".translate(str.maketrans({",": thousands, ".": decimal}))


def book(**sheets):
    file, result = io.BytesIO(), openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = result.create_sheet(name)
        for row in rows:
            sheet.append(row)
    result.save(file)
    return file.getvalue()


def renamed(rows, change):
    return [[change(name) for name in rows[0]], *rows[1:]]


def with_units_row(rows):
    names, units = zip(*(name.partition(" ")[::2] for name in rows[0]), strict=True)
    return [names, units, *rows[1:]]


FORMS = {
    "clean": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: text(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "Western code page": lambda rows: text(rows).encode("cp1252"),
    "UTF-32": lambda rows: text(rows).encode("utf-32"),
    "CRLF": lambda rows: text(rows, lineterminator="\r\n"),
    "CR": lambda rows: text(rows, lineterminator="\r"),
    "no final newline": lambda rows: text(rows).rstrip(),
    "semicolons": lambda rows: text(rows, delimiter=";"),
    "bars": lambda rows: text(rows, delimiter="|"),
    "declared delimiter": lambda rows: "sep=;\n" + text(rows, delimiter=";"),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: text(rows, marks("", ","), delimiter=";"),
    "quoted decimal commas": lambda rows: text(rows, marks("", ",")),
    "thousands commas": lambda rows: text(rows, marks(",", ".")),
    "thousands points": lambda rows: text(rows, marks(".", ","), delimiter=";"),
    "thousands spaces": lambda rows: text(rows, marks("\u202f", ","), delimiter=";"),
    "thousands apostrophes": lambda rows: text(rows, marks("’", "."), delimiter=";"),
    "exponents": lambda rows: text(rows, "{:.6E}".format),
    "upper case": lambda rows: text(renamed(rows, str.upper)),
    "padded header": lambda rows: text(renamed(rows, lambda n: f" {n.replace('_', ' ')} ")),
    "empty rows": lambda rows: text([[], *rows[:2], [""] * len(rows[0]), [" "], *rows[2:], []]),
    "trailing delimiter": lambda rows: text([*row, ""] for row in rows),
    "title": lambda rows: text([["Export, March 2024"], ["Created", "2024-04-01"], [], *rows]),
    "units row": lambda rows: text(with_units_row(rows)),
    "units twice": lambda rows: text([rows[0], *with_units_row(rows)[1:]]),
    "workbook": lambda rows: book(data=rows),
    "offset in a later sheet": lambda rows: book(
        about=[["Read me"]], data=[["Title"], [], *([None, *row] for row in rows)]
    ),
    "DataFrame": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same(form, minutes, users):
    assert minutes(form(STAYS)) == minutes(form(STAYS), duration="duration") == MINUTES
    assert USERS.items() <= users(form(TASKS)).to_dict().items()


@pytest.mark.parametrize(
    ("page", "arrival", "departure"),
    [
        ("mac_roman", "Arrivée", "Départ"),
        ("cp1250", "Wjazd", "Wyjście"),
        ("cp1251", "Въезд", "Выезд"),
        ("gb18030", "入场时间", "出场时间"),
        ("cp932", "入庫時刻", "出庫時刻"),
    ],
)
def test_names_in_another_code_page_ask_for_it(page, arrival, departure, minutes):
    data = f"{arrival};{departure}\n08:00;09:30\n".encode(page)
    with pytest.raises(vf.ScenarioError, match=r"not UTF-8.*--encoding"):
        minutes(data, arrival=arrival, departure=departure)
    assert minutes(data, arrival=arrival, departure=departure, encoding=page) == [90]


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1250", "čidlo"), ("cp1251", "Въезд"), ("gbk", "京A123"), ("mac_roman", "café")],
)
def test_a_code_page_is_needed_only_where_letters_matter(page, name, minutes, users):
    stays = f"site,stay (min)\n{name},30\nx,60\n".encode(page)
    tasks = text([TASKS[0], [name, *TASKS[1][1:]]]).encode(page)
    assert minutes(stays) == [30, 60]
    for options in ({"group": "site"}, {"where": f"site!={name}"}):
        with pytest.raises(vf.ScenarioError, match=r"row 2.*--encoding"):
            minutes(stays, **options)
    with pytest.raises(vf.ScenarioError, match=r"row 2.*users\.encoding"):
        users(tasks)
    assert minutes(stays, where=f"site!={name}", encoding=page) == [60]
    assert users(tasks, encoding=page).id == (name,)


@pytest.mark.parametrize(
    "content",
    [
        'id,duration (s)\n1,"1,800"\n2,900\n',
        "id;duration (s)\n1;1.800\n2;900\n",
        "duration (s)\n1.800\n900\n",
        "latitude;duration (s)\n48.13;1,800\n48.14;900\n",
    ],
)
def test_an_open_decimal_mark_is_asked_for(content, minutes):
    with pytest.raises(vf.ScenarioError, match=r"row 2, column 'duration \(s\)'.*--decimal"):
        minutes(content)
    assert minutes(content, decimal="." if "1,8" in content else ",") == [15, 30]


def test_a_late_cell_settles_the_decimal_mark(minutes):
    assert minutes("id;duration (h)\n" + "1;1,500\n" * 400 + "2;0,5\n") == [30] + [90] * 400


@pytest.mark.parametrize(
    "body",
    [
        "A,10\nA,20\nB,45\nTotal,75\n",
        "A,10\nA,20\nB,45\nTotal duration,75\nAverage,25\nSource: site office\n",
        "A,10\nA,20\nA Total,30\nB,45\nB Total,45\nGrand Total,75\n",
    ],
)
def test_a_total_is_refused(body, minutes):
    with pytest.raises(vf.ScenarioError, match=r"may be a total.*--where"):
        minutes(f"site,duration (min)\n{body}")


def test_remarks_are_skipped_and_counted(minutes):
    with pytest.warns(UserWarning, match="missing value: 2, first in row 3"):
        stays = minutes("site,duration (min)\nA,10\n# checked\nA,20\nB,45\n\nEnd of report\n")
    assert stays == [10, 20, 45]


def test_a_title_with_a_comma_does_not_split_one_column(minutes):
    assert minutes("Parking durations, March\n\nduration (h)\n0,5\n1,5\n") == [30, 90]


def test_the_first_of_repeated_headers_counts(minutes):
    with pytest.warns(UserWarning, match="unreadable value: 1, first in row 3"):
        assert minutes("id,duration (min)\na,30\nid,duration (min)\n2,60\n") == [30, 60]


def test_a_bad_first_row_is_not_taken_for_units(minutes):
    with pytest.warns(UserWarning, match="skipped 1 of 2"):
        assert minutes("site,state,duration (min)\nB,(closed),\nC,open,30\n") == [30]


def test_names_are_not_taken_for_totals(minutes):
    assert minutes("site,user id,duration (min)\nA,7,10\nB,8,20\nC,,30\n") == [10, 20, 30]
    assert minutes("site,rating,duration (min)\nA,good,10\nB,average,20\n") == [10, 20]
    assert minutes("site,duration (min)\nTotal,10\nA,20\nTotal,30\n") == [10, 20, 30]


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("A,1,10,2\nB,20,2\n", "row 3 has more or fewer cells"),
        ("A,1,10,\nB,1,5,20,\n", "row 3 has more or fewer cells"),
        ("A,1,10,2\nB,1,5,20,2\n", "too many cells: 1, first in row 3"),
    ],
)
def test_doubtful_rows_are_named(body, warning, minutes):
    with pytest.warns(UserWarning, match=warning):
        minutes(f"site,kWh,duration (min),cost\n{body}")


def test_a_long_file_with_other_numbers_is_read_whole(minutes):
    rows = "".join(f"{i},{i / 7:.2f},30\n" for i in range(300))
    with pytest.warns(UserWarning, match=r"missing value: 1, first in row 306"):
        stays = minutes(f"Export\nn,kWh,duration (min)\n{rows},,\n\nx,n/a,45\n7,,\n")
    assert stays == [30] * 300 + [45]


def test_a_column_picked_from_a_long_file_follows_the_decimal_mark(minutes):
    assert minutes("id;parked (s)\n" + "1;1.800\n" * 300, decimal=",") == [30] * 300


def test_workbook_cells_keep_their_meaning(minutes):
    day = datetime(2024, 3, 4, 8)
    rows = [
        ["arrival", "departure", "clock out", "duration"],
        [day, day + timedelta(minutes=40), time(8, 40), time(0, 40)],
        [day, day + timedelta(hours=26.5), time(10, 30), timedelta(hours=26.5)],
        [day, day + timedelta(hours=25), time(9), datetime(1900, 1, 1, 1)],
    ]
    data = book(data=rows)
    assert minutes(data, departure="departure") == [40, 1500, 1590]
    assert minutes(data, duration="duration") == [40, 1500, 1590]
    assert minutes(data, departure="clock out") == [40, 60, 150]


def test_a_workbooks_numbers_need_no_decimal_mark(minutes):
    assert minutes(book(data=[["duration (h)"], [0.5], ["1,5"]])) == [30, 90]


def test_a_sheet_is_chosen_only_when_one_fits(minutes):
    data = book(March=STAYS, April=STAYS[:2])
    with pytest.raises(vf.ScenarioError, match=r"'March', 'April'.*--sheet"):
        minutes(data)
    assert minutes(data, sheet="April") == [15]
    with pytest.raises(vf.ScenarioError, match="Did you mean 'April'"):
        minutes(data, sheet="Apil")


def archive():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as content:
        content.writestr("stays.csv", text(STAYS))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("arrival,departure\n", {}, "no rows below its header"),
        ("08:00,09:00\n", {}, "no header row"),
        ('site,duration (min)\nA,10\n"B,20\n', {}, "Check its quotes"),
        ("id,duration (h)\n1,1,5\n2,2,5\n", {}, "too many cells: 2"),
        ('site,duration (min)\n"A,10\nB,20\nC",30\n', {}, "stray quote"),
        ("id,duration (h)\n,min\n1,2\n", {}, "Keep one unit"),
        ("duration (h),duration (h)\n1,2\n", {"duration": "duration"}, "several columns"),
        (b"\x1f\x8b\x08\x00", {}, "gzip"),
        (b"\xd0\xcf\x11\xe0\xa1", {}, "old or encrypted Excel"),
        (archive(), {}, "not a readable XLSX"),
        (text(STAYS), {"sheet": "data"}, "no workbook"),
        (text(STAYS), {"encoding": "klingon"}, "Unknown encoding"),
        (text(STAYS), {"encoding": "ascii"}, "is not ascii"),
        (text(STAYS), {"decimal": ";"}, "must be '.' or ','"),
        (Path("absent.csv"), {}, "Cannot read absent.csv"),
        ([30, 40], {}, "a path or a DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, options, cause, minutes):
    with pytest.raises(vf.ScenarioError, match=cause):
        minutes(content, **options)


@pytest.mark.parametrize(
    ("module", "limit", "form"),
    [
        (delimited, "MAX_ROWS", text),
        (delimited, "MAX_COLUMNS", text),
        (delimited, "MAX_CELLS", text),
        (opening, "MAX_BYTES", text),
        (delimited, "MAX_ROWS", FORMS["workbook"]),
        (delimited, "MAX_ROWS", FORMS["DataFrame"]),
        (workbook, "MAX_UNPACKED", FORMS["workbook"]),
    ],
)
def test_limits(module, limit, form, monkeypatch, minutes):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(vf.ScenarioError, match="past the limit"):
        minutes(form(STAYS + STAYS[1:] * 70))


@pytest.mark.parametrize("form", [text, FORMS["workbook"], FORMS["DataFrame"]])
def test_the_limit_on_rows_is_exact(form, monkeypatch, minutes):
    monkeypatch.setattr(delimited, "MAX_ROWS", 3)
    assert minutes(form(STAYS)) == MINUTES
    with pytest.raises(vf.ScenarioError, match="past the limit of 3 rows"):
        minutes(form([*STAYS, STAYS[1]]))


@pytest.mark.parametrize(
    ("row", "data"),
    [
        (",-,-,-,-,-,-", 5),
        ("unit,[-],[-],[-],[-],[-],[-]", 5),
        ("-,Mcycles,kB,Mbps,GHz,ms,1", 40),
        (",,in kB,,,,–", 40),
        ("\n,Mcycles,kB,Mbps,GHz,ms,", 40),
    ],
)
def test_a_row_of_units(row, data, users):
    content = f"id,cycles,data,rate,local_freq,deadline,delta\n{row}\na,2,5,50,1,1,1\n"
    assert users(content).data.tolist() == [data]
    assert users(pd.read_csv("tasks.csv")).data.tolist() == [data]


def test_a_named_row_of_dashes_is_a_user_with_missing_values(users):
    with pytest.raises(vf.ScenarioError, match=r"missing value in .*row 2"):
        users("id,cycles,data,rate,local_freq,deadline\na,-,-,-,-,-\nb,2,5,50,1,1\n")


def test_text_with_thousands_points_in_a_workbook_is_not_read_as_decimals(minutes):
    data = book(data=[["duration (s)"], ["1.800"], ["3.600"]])
    with pytest.raises(vf.ScenarioError, match=r"'1\.800'.*--decimal"):
        minutes(data)
    assert minutes(data, decimal=",") == [30, 60]
