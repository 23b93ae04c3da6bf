"""Columns are chosen by their names, in several languages, and by their values."""

import pytest

import vfec_cvx as vf

ROW = "14/05/2024 08:00;14/05/2024 09:15"
CREATED = "2024-04-02 08:10:00;2024-04-02 09:40:00"


@pytest.mark.parametrize(
    "header",
    [
        "Date demarrage;Date fin",
        "Heure d'arrivee;Heure de depart",
        "DÉBUT;ARRÊT",
        "Parkbeginn;Parkende",
        "Startzeitpunkt;Endzeitpunkt",
        "Ladebeginn;Ladeende",
        "Fecha inicial;Fecha final",
        "Hora de ingreso;Hora de término",
        "车辆到达时间;车辆离开时间",
        "充电开始时间;充电结束时间",
        "進場時間;離場時間",
        "入庫日時;出庫日時",
        "입차시간;출차시간",
    ],
)
def test_headers_in_other_languages(header, minutes):
    assert minutes(f"{header};x\n{ROW};14/05/2024 11:00\n") == [75]


@pytest.mark.parametrize(
    "header", ["Duree", "Verweildauer", "Standzeit", "Tiempo de estancia", "停车时长", "停留时间"]
)
def test_durations_in_other_languages(header, minutes):
    assert minutes(f"x;{header}\n1;75\n", unit="min") == [75]


@pytest.mark.parametrize("header", ["Ladedauer", "Duración de carga", "充电时长"])
def test_charging_is_not_the_stay_in_any_language(header, minutes):
    with pytest.raises(vf.ScenarioError, match="not clear"):
        minutes(f"x;{header}\n1;1:15:00\n")


@pytest.mark.parametrize(
    ("header", "rest"),
    [
        ("created;ended;startTime;endTime", ";8;9"),
        ("created;closed;start_hour;end_hour", ";8;9"),
        ("created;ended;startTime;last updated", ";08:00;2024-05-01 03:00:00"),
        ("arrival;wyjazd", ""),
    ],
)
def test_values_decide_where_names_mislead(header, rest, minutes):
    with pytest.warns(UserWarning, match=f"values, '{header.split(';')[0]}' was taken for the arr"):
        assert minutes(f"{header}\n{CREATED}{rest}\n") == [90]


def test_a_duration_goes_before_whole_hours(minutes):
    assert minutes("startTime;endTime;stay (min)\n8;9;90\n") == [90]


def test_numbers_that_are_moments_keep_their_place(minutes):
    assert minutes(f"a;b;start;end\n{CREATED};1710403200;1710406800\n") == [60]
    assert minutes(f"a;b;start;end\n{CREATED};8;9\n", unit="h") == [60]


@pytest.mark.parametrize("header", ["a;b", "arrival;paid at", "other;arrival"])
def test_values_alone_decide_nothing(header, minutes):
    with pytest.raises(vf.ScenarioError, match="not clear"):
        minutes(f"{header}\n{CREATED}\n")
