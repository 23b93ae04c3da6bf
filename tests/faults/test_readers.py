"""A table is read as it is meant, or refused with the option that settles it."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import vfec_cvx as vf
from tests import readers

minutes, strict_folder, users = readers.minutes, readers.strict_folder, readers.users
REST = {"data": 1, "rate": 1, "local_freq": 1, "deadline": 1}


def workbook(rows, saved=None):
    """As a program writes it, or with `saved` as the value of every formula."""
    book, written, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(written)
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(result, "w") as copy:
        for name in source.namelist():
            part = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            copy.writestr(name, part.replace(b"<v />", b"<v>%d</v>" % saved) if saved else part)
    return result.getvalue()


def test_a_row_of_formulas_without_saved_values_is_refused(minutes, users):
    rows = [["duration (min)", "cycles"], [30, 1], ["=A2*2", "=B2*60"], [90, 3]]
    with pytest.raises(vf.ScenarioError, match=r"row 3.*formula without a saved value.*save it"):
        minutes(workbook(rows))
    with pytest.raises(vf.ScenarioError, match=r"row 3.*formula without a saved value"):
        users(workbook(rows), **REST, skip_gaps=True)
    assert minutes(workbook(rows, saved=60)) == [30, 60, 90]
    assert users(workbook(rows, saved=60), **REST).cycles.tolist() == [1, 60, 3]


def test_formulas_in_a_column_that_is_not_read_do_no_harm(minutes):
    assert minutes(workbook([["duration (min)", "fee"], [30, "=A2*2"]])) == [30]


def test_a_change_of_a_zones_name_needs_the_zone(minutes):
    content = "arrival,departure\n2024-04-07 02:30 ACDT,2024-04-07 02:50 ACST\n"
    with pytest.raises(vf.ScenarioError, match=r"ACDT and ACST.*--timezone"):
        minutes(content)
    assert minutes(content, timezone="Australia/Adelaide") == [80]
    with pytest.raises(vf.ScenarioError, match="ACDT, unlike those of Europe/Oslo"):
        minutes(content, timezone="Europe/Oslo")


@pytest.mark.parametrize(("zone", "stay"), [("Asia/Shanghai", 540), ("America/Chicago", 60)])
def test_a_zones_name_has_the_meaning_of_the_zone_given(zone, stay, minutes):
    departure = {"Asia/Shanghai": "07:30", "America/Chicago": "13:30"}[zone]
    content = f"arrival,departure\n2024-01-15 06:30 CST,2024-01-15 {departure}Z\n"
    assert minutes(content, timezone=zone) == [stay]
    assert minutes(content, timezone=zone, at="07:00") == [stay - 30]


@pytest.mark.parametrize("last", ["mean shift", "max pooling", "total variation", "sum pooling"])
def test_tasks_whose_names_sound_like_totals_are_kept(last, users):
    content = f"id,cycles\nresize,1\nblur,2\nmedian filter,3\n{last},6\n"
    assert users(content, **REST).id == ("resize", "blur", "median filter", last)


@pytest.mark.parametrize("label", ["", "Total", "Mean", "All"])
def test_a_last_row_without_an_id_is_refused(label, minutes, users):
    content = f"id,cycles,stay (min)\na,1,10\nb,2,20\n{label},3,30\n"
    with pytest.raises(vf.ScenarioError, match=f"row 4.*users.where to 'id!={label}'"):
        users(content, **REST)
    with pytest.raises(vf.ScenarioError, match=f"row 4.*--where .* to 'id!={label}'"):
        minutes(content)
    assert users(content, **REST, where=f"id!={label}").id == ("a", "b")
    assert minutes(content, where=f"id!={label}") == [10, 20]


def test_vacant_bays_are_not_counted_unasked(minutes):
    content = "stay (min),Status\n" + "30,Present\n" * 999 + "5,Vacant\n"
    with pytest.raises(vf.ScenarioError, match=r"Vacant.*--where"):
        minutes(content)
    assert minutes(content, where="Status!=Vacant") == [30] * 999


def test_a_clock_that_may_be_of_twelve_hours_is_not_taken_for_the_next_day(minutes):
    with pytest.raises(vf.ScenarioError, match=r"row 3.*'1:00'.*--departure 'DATE \+ TIME'"):
        minutes("in,out\n9:00,10:00\n11:30,1:00\n")
    assert minutes("in,out\n9:00 AM,10:00 AM\n11:30 AM,1:00 PM\n") == [60, 90]
    with pytest.warns(UserWarning, match="next day"):
        assert minutes("in,out\n14:00,15:00\n11:30,1:00\n") == [60, 810]


def test_every_total_is_named_at_once(minutes):
    content = "site,stay (min)\nA,30\nA,5\nA Total,35\nB,60\nGrand Total,95\nMean,31.7\n"
    filters = ["site!=A Total", "site!=Grand Total", "site!=Mean"]
    with pytest.raises(vf.ScenarioError, match="', '".join(filters)):
        minutes(content)
    with pytest.raises(vf.ScenarioError, match="A Total"):
        minutes(content, where=filters[1:])
    assert minutes(content, where=filters) == [5, 30, 60]


def test_a_last_row_with_both_moments_needs_no_id(minutes):
    assert minutes("permit,in,out\na,13:00,13:10\nb,13:00,13:20\n,13:00,13:30\n") == [10, 20, 30]


@pytest.mark.parametrize(
    "layout",
    [
        "%Y%m%d%H%M%S",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%SZ",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%d%b%Y:%H:%M:%S",
        "%d%b%Y %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0000",
        "'%d-%b-%Y %H:%M:%S'",
        "%I:%M %p %m/%d/%Y",
        "%d.%m.%Y %H:%M Uhr",
    ],
)
def test_the_moments_of_other_programs(layout, minutes):
    stays = [("2024-03-14 11:30", "2024-03-14 13:05"), ("2024-03-22 09:00", "2024-03-23 11:10")]
    rows = [",".join(pd.Timestamp(x).strftime(layout) for x in stay) for stay in stays]
    assert minutes("\n".join(["arrival,departure", *rows])) == [95, 1570]


def test_a_time_that_access_puts_in_1899_goes_with_its_date(minutes):
    row = "3/22/2024 0:00,12/30/1899 9:00,3/23/2024 0:00,12/30/1899 11:10\n"
    assert minutes("Entry Date,Entry Time,Exit Date,Exit Time\n" + row) == [1570]


@pytest.mark.parametrize(("layout", "cell"), [("dd:hh:mm", "00:01:10"), ("hh.mm", "1.10")])
def test_a_duration_in_another_layout_is_refused(layout, cell, minutes):
    with pytest.raises(vf.ScenarioError, match="layout is not read"):
        minutes(f"id,Duration ({layout})\n1,{cell}\n", unit="h")


def test_a_header_may_say_utc(minutes):
    content = "Start (UTC),End (UTC)\n2024-06-14 06:30,2024-06-14 07:30\n"
    assert minutes(content, timezone="Europe/Oslo", at="09:00") == [30]


def test_a_formula_beside_the_named_columns_does_no_harm(minutes):
    book = workbook([["arrival", "departure", "duration"], ["13:00", "13:30", "=B2-A2"]])
    assert minutes(book, arrival="arrival", departure="departure") == [30]


def test_a_series_is_not_matched_to_a_sorted_table_by_position():
    tasks = pd.DataFrame({"cycles": [1.5, 2, 1], "due": [0.6, 1.2, 0.9]})
    spec = vf.paper_scenario().to_dict()
    spec["users"] = REST | {"table": tasks.sort_values("cycles"), "deadline": tasks.due}
    with pytest.raises(vf.ScenarioError, match=r"deadline has its rows in another order"):
        vf.Scenario.from_dict(spec)


def test_a_departure_in_1899_among_real_ones_is_a_placeholder(minutes):
    rows = "3/22/2024 9:00,3/22/2024 13:30\n3/22/2024 14:00,12/30/1899 0:00\n"
    with pytest.warns(UserWarning, match="negative stay: 1"):
        assert minutes("arrival,departure\n" + rows) == [270]
