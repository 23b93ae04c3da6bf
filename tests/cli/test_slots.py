import json
from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf

MARKET = """
[server]
capacity = 1
energy_price = 1
capacitance = 1
[fleet]
stay = [1, 2]
count = [10, 5]
capacity = 1
energy_price = 1
capacitance = 1
"""
USERS = "[users]\ncycles = 2\ndata = 50\nrate = 50\nlocal_freq = 1\n"


def scenario_file(name, users, market=MARKET):
    Path(name).write_text(USERS + users + market)
    return name


def tasks(times, header="when"):
    rows = [f"t{i};{time};{1 + i / 10}" for i, time in enumerate(times)]
    Path("tasks.csv").write_text("\n".join([f"id;{header};deadline", *rows]))
    return scenario_file("tasks.toml", 'table = "tasks.csv"')


def plan_of(vfec, *arguments):
    run = vfec("slots", *arguments, "--json")
    assert run.status == 0, run.err
    return json.loads(run.out)


def test_files_give_a_plan_whose_contract_solve_and_slots_take(vfec):
    a, b = (
        scenario_file("a.toml", "deadline = [1]"),
        scenario_file("b.toml", "deadline = [1, 2, 1.5]"),
    )
    plan = plan_of(vfec, a, b, a, "--weights", "1,4,1", "--out", "slots.csv", "--plot", "plan.svg")
    assert plan["names"] == ["a.toml", "b.toml", "a.toml (2)"]
    assert plan["utility"] == pytest.approx(
        vf.solve_slots([vf.load(a), vf.load(b)], [1, 2]).utility
    )
    assert pd.read_csv("slots.csv").sold[1] == pytest.approx(plan["slots"][1]["server"]["bought"])
    assert "peak slot" in Path("plan.svg").read_text()

    Path("plan.json").write_text(json.dumps(plan))
    slot = json.loads(vfec("solve", b, "--contract", "plan.json", "--json").out)
    assert slot["rsu"] == plan["slots"][1]["rsu"]
    shown = vfec("slots", a, "--contract", "plan.json").out
    assert "The given contract for 1 slot supplies" in shown
    assert "the best contract for these slots" in shown


def test_a_grid_has_the_scenarios_of_a_sweep_and_a_weight_for_each_value(vfec):
    plan = plan_of(vfec, "--vary", "users.n=3,9", "--seeds", 2, "--weights", "3,1")
    slots = [vf.paper_scenario(n, seed) for n in (3, 9) for seed in (0, 1)]
    assert plan["names"][1:3] == ["users.n=3, seed=1", "users.n=9, seed=0"]
    assert plan["utility"] == vf.solve_slots(slots, [3, 3, 1, 1]).utility


@pytest.mark.parametrize(
    ("header", "times", "options", "expected"),
    [
        ("when", ["10", "9", "10", "9.0"], [], {"9": 2, "10": 2}),
        ("when", ["noon", "dawn", "noon", "noon"], [], {"noon": 3, "dawn": 1}),
        ("when", ["0.3", "0.1", "0.25"], ["0.1"], {"0.1": 1, "0.2": 1, "0.3": 1}),
        ("when", ["0", "59,5", "60"], ["1min", "--time-unit", "s"], {"0": 2, "60": 1}),
        ("when (min)", ["5", "65", "70"], ["1h"], {"0": 1, "60": 2}),
        ("when", ["30 s", "2 min", "1.5 min"], ["2min"], {"0": 2, "120": 1}),
        ("when", ["8:10", "10:00", "8:59"], ["1h"], {"08:00": 2, "09:00": 0, "10:00": 1}),
        ("when", ["1710403200", "1710406800"], ["1h"], {"08:00": 1, "09:00": 1}),
        ("when", ["01/02/24 8:00", "01/02/24 9:00"], ["1h"], {"08:00": 1, "09:00": 1}),
        (
            "when",
            ["01/02/2024 23:10", "02/02/2024 00:20"],
            ["1h", "--date-order", "dmy"],
            {"2024-02-01 23:00": 1, "2024-02-02 00:00": 1},
        ),
        (  # the clocks go forward in between
            "when",
            ["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"],
            ["1h"],
            {"01:00": 1, "02:00": 1},
        ),
    ],
)
def test_a_task_table_is_cut_by_its_time_column(vfec, header, times, options, expected):
    every = ["--every", *options] if options else []
    plan = plan_of(vfec, tasks(times, header), "--time", "when", *every)
    sizes = [sum(x < 2.5 for x in slot["users"]["latency"]) for slot in plan["slots"]]
    idle = ["Nobody can offload" in "".join(slot["notes"]) for slot in plan["slots"]]
    found = [0 if empty else size for size, empty in zip(sizes, idle, strict=True)]
    assert list(zip(plan["names"], found, strict=True)) == list(expected.items())


def test_each_slot_has_its_own_rows_and_an_empty_one_is_mentioned(vfec):
    file = tasks(["14.03.2024;8:10", "14.03.2024;10:00", "14.03.2024;8:59"], "day;clock")
    run = vfec("slots", file, "--time", "day + clock", "--every", "1h", "--json")
    slots = [vf.load(scenario_file("x.toml", f"deadline = {x}")) for x in ([1, 1.2], [1.1])]
    slots.append(slots[0].replace({"users.data": 500}))
    assert json.loads(run.out)["utility"] == pytest.approx(vf.solve_slots(slots).utility)
    assert "no task is in 1 of the 3 slots between row 2 and row 3" in run.err


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["8:00", "soon", "9:00"], "--time when --every 1h", "'when': 1, first in row 3 ('soon')"),
        (["a", "", "b"], "--time when", "'when': 1, first in row 3 ('')"),
        (["1", "2"], "--time wen", "Did you mean 'when'"),
        (["1.5", "2"], "--time when --every 1h", "Set --time-unit"),
        (["1", "2"], "--time when --every 1h --time-unit kg", "--time-unit must be a unit of time"),
        (["8:00", "9:00"], "--time when --every 10", "--every 10 needs a unit"),
        (["1", "2"], "--time when --every 0", "--every must be positive"),
        (["1", "1e9"], "--time when --every 1", "check the times in row 2 and row 3"),
        (["1/2/2024 8:00", "2/2/2024 8:00"], "--time when --every 1h", "Set --date-order"),
        (["1"], "--every 1h", "--every goes with --time"),
        (["1"], "--time when --seeds 2", "does not go with --vary or --seeds"),
        (["1"], "tasks.toml --seeds 2", "from one scenario file"),
        (["1"], "--weights 1;2", "numbers between commas"),
        (["1"], "--weights -1", "Slot 'tasks.toml': weights[0] must be at least 0"),
        (["1"], "--vary fleet.capacity=1,2", "Slot 'fleet.capacity=2': fleet.capacity is 2, but 1"),
        (["1"], "--vary extend.x=1,2", "extend.x is no field of a slot"),
        (["1"], "--seeds 50001", "limit of 50,000"),
        (["1"], "--plot plan.txt", "end its name with"),
        (["1"], "--time when --out tasks.csv", "tasks.csv"),
    ],
)
def test_bad_input_is_named(vfec, times, options, message):
    run = vfec("slots", tasks(times), *options.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_slots_are_needed_and_so_is_a_table_to_cut(vfec):
    assert "There are no slots" in vfec("slots").err
    assert "has none" in vfec("slots", scenario_file("a.toml", "deadline = [1]"), "--time", "t").err
    assert 'table = "tasks.csv"' in vfec("slots", "tasks.csv", "--time", "t").err


def test_a_stopped_search_prints_its_plan_and_exits_with_1(vfec):
    Path("rules.py").write_text(
        "def extend(model):\n    model.rsu.add_constraint('budget', lambda v: v.total_rent <= 0.01)"
    )
    file = scenario_file("a.toml", "deadline = [1]")
    run = vfec("slots", file, "--extend", "rules.py", "--max-solves", 0, "--gap", 0.01, "--json")
    plan = json.loads(run.out)
    assert (run.status, plan["converged"], plan["gap"], plan["upper_bound"]) == (1, False, 1, None)
    assert "Raise max_solves" in run.err
    assert plan["utility"] == 0 < vf.solve(vf.load(file)).rsu.utility  # the budget stops all trade
