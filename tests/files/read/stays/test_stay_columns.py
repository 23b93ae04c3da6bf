"""Columns are chosen by their names, where those leave one choice."""

import pytest

import vfec_cvx as vf

ENDS = "2024-04-02 08:10:00;2024-04-02 09:40:00"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("connectionTime;disconnectTime;doneChargingTime", f"{ENDS};2024-04-02 09:00"),
        ("CHECK IN;CHECK OUT;updated", f"{ENDS};2024-04-02 11:00"),
        ("Start (UTC+01:00);End (UTC+01:00)", ENDS),
        ("start;end;start_hour;end_hour;start zone", f"{ENDS};8;9;CET"),
        ("start;end;duration (min)", f"{ENDS};5"),
        ("start;end", "1710403200;1710408600"),
        ("startTime;endTime;stay (min)", "8;9;90"),
        ("Start SoC;End SoC;Stay type;minutes", "20;80;short;90"),
        ("stay (min);charging duration (min)", "90;60"),
        ("whatever (min)", "90"),
    ],
)
def test_clear_columns_are_picked(header, row, minutes):
    assert minutes(f"{header}\n{row}\n") == [90]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start;end;exit\n08:00;09:00;09:30", "departure: .'end', 'exit'"),
        ("id;charging duration (min)\n1;60", "not clear"),
        ("charge start;charge end;stay (min)\n08:00;09:00;90", "not clear"),
        (f"Export\nAnkunft;Abfahrt\n{ENDS}", "(?s)--arrival.*all columns: 'Ankunft', 'Abfahrt'"),
        (f"arrival;paid at\n{ENDS}", "not clear"),
        (f"created;ended;startTime;endTime\n{ENDS};8;9", "'8', a number and no date"),
        ("start date;start time;end date;end time\n45365;8:00;45367;9:00", "no row can be used"),
    ],
)
def test_names_that_leave_a_doubt_decide_nothing(content, message, minutes):
    with pytest.raises(vf.ScenarioError, match=message):
        minutes(content)


def test_any_names_can_be_given(minutes):
    content = f"停车记录\n入场时间;出场时间\n{ENDS}\n"
    assert minutes(content, arrival="入场时间", departure="出场时间") == [90]
