"""Dates, times and durations in their spellings, the choice of columns, and skipped rows."""

import re
from datetime import datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vfec_cvx as vf

LAYOUTS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y/%m/%d %H:%M:%S+00",
    "%Y-%m-%d %H:%M:%S +0100 CET",
    "%Y%m%d %H:%M",
    "%Y年%m月%d日 %H:%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y %H.%M",
    "%d-%b-%y %H:%M",
    "%d/%m/%Y %Hh%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%y %I:%M%p",
    "%A, %B %d, %Y at %I:%M %p",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Mitteleuropäische Normalzeit)",
]
RARE_LAYOUTS = [
    "%Y-%m-%d %H%M",
    "%Y-%m-%d-%H.%M.%S",
    "%Y-%m-%d %H:%M:%S:000",
    "%Y-%m-%d %H:%M Europe/Oslo",
    "%Y年%m月%d日 %H时%M分",
    "%d.%m.%Y kl. %H.%M",
    "%d-%b-%y %I.%M.%S.%f %p",
    "%Y/%m/%d 下午 %I:%M",
    "%d. Okt. %Y %H:%M",
    "%m/%d %H:%M",
    "%H%M",
    "%H.%M",
]


def records(*pairs):
    return "arrival;departure\n" + "".join(f"{a};{b}\n" for a, b in pairs)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=3)
@given(
    st.lists(
        st.tuples(st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)), st.integers(1, 2999)),
        max_size=4,
    )
)
def test_written_stays_are_read_back(layout, stays):
    stays = [*stays, (datetime(2041, 3, 30, 23, 10), 95), (datetime(2041, 3, 14, 12, 5), 725)]
    rows = [(f"{at:{layout}}", f"{at + timedelta(minutes=n):{layout}}") for at, n in stays]
    frame = pd.DataFrame(rows, columns=["arrival", "departure"])
    types = vf.fleet_from_stays(frame, step="1 min", types=3000, vehicles=len(stays))
    expected = [sum(n == m for _, n in stays) for m in range(1, 3001)]
    assert types.count.round(6).tolist() == expected


@pytest.mark.parametrize(
    ("arrival", "departure", "stay"),
    [
        ("3/14/24 12:00\u202fAM", "3/14/24 12:30 p.m.", 750),
        ("2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00", 60),
        ("2024-03-31 05:30+05:30", "2024-03-30 21:00-04:00", 60),
        ("2024-03-10 01:00 IST", "2024-03-10 04:00 IST", 180),
        ("2024-02-28 23:00", "2024-02-29 24:00", 1500),
        ("2024-03-14 8:00", "9:30", 90),
        ("\t2024-03-14 08:00", '="2024-03-14 09:30"', 90),
        ("31 Aug 2024 23:00", "1 Sept 2024 00:30", 90),
        ("08h30", "10h00", 90),
        ("1710403200", "1710408600", 90),
        ("1710403200000", "1710408600000", 90),
    ],
)
def test_spellings_of_a_moment(arrival, departure, stay, minutes):
    assert minutes(records((arrival, departure))) == [stay]


@pytest.mark.parametrize("layout", RARE_LAYOUTS)
def test_a_rare_spelling_is_refused_with_an_example(layout, minutes):
    start = datetime(2024, 10, 14, 13, 10)
    row = f"{start:{layout}}", f"{start + timedelta(minutes=90):{layout}}"
    with pytest.raises(vf.ScenarioError, match=f"(?s)row 2.*{re.escape(row[0])}"):
        minutes(records(row, row))


def test_months_in_another_language_are_not_skipped_among_those_that_look_english(minutes):
    rows = [(f"14. {x} 2024 08:00", f"14. {x} 2024 09:00") for x in ("Apr", "Mai", "Mai", "Jun")]
    with pytest.raises(vf.ScenarioError, match=r"row 3 .*Mai.*2 such rows"):
        minutes(records(*rows))


@pytest.mark.parametrize(
    ("header", "cell", "stay"),
    [
        ("duration", "26:30:00", 1590),
        ("duration", "1.02:30:00", 1590),
        ("duration", "1 days 02:30:00", 1590),
        ("duration", "1 day, 2:30:00", 1590),
        ("duration", "P1DT2H30M", 1590),
        ("duration", "1:29:59,5", 90),
        ("duration", "1h30", 90),
        ("duration", "1小时30分钟", 90),
        ("duration", "PT1.5H", 90),
        ("duration", "01h:30m:00s", 90),
        ("duration", "1 Std. 30 Min.", 90),
        ("duration", "1 hour and 30 minutes", 90),
        ("duration", "1,5 h", 90),
        ("duration (hh:mm)", "1:30", 90),
        ("duration (mm:ss)", "45:00", 45),
        ("Duration_hours", "0,666666667", 40),
        ("StayMinutes", "90", 90),
        ("Stay [hrs.]", "1,5", 90),
        ("duration in seconds", "5400", 90),
    ],
)
def test_spellings_of_a_duration(header, cell, stay, minutes):
    assert minutes(f"id;{header}\n1;{cell}\n") == [stay]


def test_a_unit_in_the_cell_follows_the_decimal_mark(minutes):
    assert minutes("id;duration\n1;1.800 s\n2;59,5 s\n") == [1, 30]


@pytest.mark.parametrize(
    ("content", "option", "value", "stays"),
    [
        (records(("01/03/2024 23:00", "02/03/2024 01:00")), "date_order", "dmy", [120]),
        (records(("03/01/2024 23:00", "03/02/2024 01:00")), "date_order", "mdy", [120]),
        (records(("24-03-14 23:00", "24-03-15 01:00")), "date_order", "ymd", [120]),
        (records(("45365,333333", "45365,395833")), "unit", "day", [90]),
        (records(("8.50", "10.25")), "unit", "h", [105]),
        (
            records(("2024-03-10 01:00 PST", "2024-03-10 04:00 PDT")),
            "timezone",
            "US/Pacific",
            [120],
        ),
        ("duration\n90\n", "unit", "min", [90]),
        ("duration\n1:30\n", "unit", "h", [90]),
        ("duration (hh:mm:ss)\n1:30:00\n45:00\n", "unit", "min", [45, 90]),
    ],
)
def test_two_readings_stop_and_name_the_option(content, option, value, stays, minutes):
    with pytest.raises(vf.ScenarioError, match=f"column .*--{option.replace('_', '-')}"):
        minutes(content)
    assert minutes(content, **{option: value}) == stays


def test_the_date_order_comes_from_the_whole_column(minutes):
    rows = [("01/03/2024 23:00", "02/03/2024 01:00")] * 500
    assert minutes(records(*rows, ("13/03/2024 08:00", "13/03/2024 10:00"))) == [120] * 501


def test_the_date_order_is_not_needed_when_the_stays_agree(minutes):
    assert minutes(records(("01/03/2024 08:00", "01/03/2024 09:00"))) == [60]


@pytest.mark.parametrize("names", ["Start Date + Start Time", ["start time", "start date"], None])
def test_date_and_time_in_two_columns(names, minutes):
    header = "Start Date,Start Time,End Date,End Time\n"
    rows = "14/03/2024,{0},15/03/2024,{1}\n15/03/2024,{1},15/03/2024,{0}\n".format("23:30", "1:00")
    assert minutes(header + rows, arrival=names) == [90, 1350]


def test_a_timezone_allows_for_clock_changes(minutes):
    content = records(("2024-03-31 01:30", "2024-03-31 03:30"))
    assert (minutes(content), minutes(content, timezone="Europe/Oslo")) == ([120], [60])


def test_a_departure_date_written_only_where_needed_is_used(minutes):
    day = "2024-03-14 08:00"
    content = records((day, "09:00"), (day, "09:30"), (day, "10:00"), (day, "2024-03-15 09:00"))
    assert minutes(content) == [60, 90, 120, 1500]


def test_a_dataframe_keeps_its_types(minutes):
    arrival = pd.to_datetime(["2024-03-31 01:30", "2024-04-01 08:00"]).tz_localize("Europe/Oslo")
    stay = pd.to_timedelta([60, 1590], "min")
    frame = pd.DataFrame({"arrival": arrival, "departure": (arrival + stay).tz_convert("UTC")})
    assert minutes(frame) == minutes(frame.set_index("arrival")) == [60, 1590]
    assert minutes(pd.Series(stay)) == minutes(pd.Series([60, 1590]), unit="min") == [60, 1590]


@pytest.mark.parametrize(
    ("content", "warning", "stays"),
    [
        (records(("2024-03-14 23:00", "0:30")), "taken for the next day", [90]),
        ("Date,Time In,Time Out\n14/03/2024,23:00,00:30\n", "taken for the next day", [90]),
        (
            records(("2024-03-14 23:00", "2024-03-15"), ("2024-03-14 08:00", "2024-03-14 09:30")),
            "row 2.*taken for midnight",
            [60, 90],
        ),
    ],
)
def test_an_assumption_comes_with_a_warning(content, warning, stays, minutes):
    with pytest.warns(UserWarning, match=warning):
        assert minutes(content) == stays


def test_bad_rows_are_counted_by_reason(tmp_path):
    departures = {
        "2024-03-14 09:00": None,
        "": "missing value",
        "NULL": "missing value",
        "soon": "unreadable value",
        "2024-02-30 09:00": "unreadable value",
        "2024-03-14 25:00": "unreadable value",
        "14 Xyz 2024 09:00": "unreadable value",
        "2024-03-14 09:00Z": "UTC offset at one end only",
        "2024-03-14 08:00": "zero stay",
        "2024-03-14 07:00": "negative stay",
        "2099-12-31 23:59": "longer than a year",
    }
    path = tmp_path / "stays.csv"
    path.write_text(records(*(("2024-03-14 08:00", cell) for cell in departures)))
    with pytest.warns(UserWarning, match=r"skipped 10 of 11 rows.\n.*first in row 3"):
        types = vf.fleet_from_stays(path)
    reasons = [reason for reason in departures.values() if reason]
    assert types.skipped_by_reason == {reason: reasons.count(reason) for reason in reasons}
    assert (types.rows, types.used, types.skipped, types.median_minutes) == (11, 1, 10, 60)


def test_clear_names_are_picked_though_most_cells_are_bad(minutes):
    with pytest.warns(UserWarning, match="unreadable value: 3"):
        assert minutes(records(("8:00", "9:00"), *[("8:00", "still parked")] * 3)) == [60]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (records(("2024-03-14", "2024-03-15")), {}, "no cell has a time"),
        (records(*[("2024-03-14 0:00", "2024-03-15 9:00")] * 2), {}, "no time but midnight"),
        (records(("Mon 08:00", "Wed 09:00")), {}, "no row can be used"),
        (records(("08:00", "2024-03-15 09:00")), {}, "has no dates"),
        (records(("08:00", "08:00")), {}, "no row can be used"),
        (records(("08:00", "09:00")), {"arrival": "arival"}, "Did you mean 'arrival'"),
        (records(("08:00", "09:00")), {"departure": "arrival"}, "same column"),
        ("end,stay\n9:00,1h\n", {"departure": "end", "duration": "stay"}, "not both"),
        ("duration (h)\n2\n", {"unit": "min"}, "the header says 'h'"),
        ("duration\n1:30:00\n", {"unit": "kB"}, "Give a time"),
        ("duration\n1h\n", {"date_order": "dym"}, "Unknown date order"),
        ("duration\n1h\n", {"timezone": "Mars/Base"}, "Unknown timezone"),
    ],
)
def test_what_is_not_clear_is_refused(content, options, message, minutes):
    with pytest.raises(vf.ScenarioError, match=message):
        minutes(content, **options)
