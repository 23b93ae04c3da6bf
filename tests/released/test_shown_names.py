"""The names that the README and the manual of 8cb3b11 show are still there."""

import inspect
from operator import attrgetter
from pathlib import Path

import pytest

import vfec_cvx as vf

HERE = Path(__file__).parent
SAVED = "origin.scenario origin.method origin.solver origin.options origin.rules origin.versions"
SAVED += " save to_dict to_latex"
CERTIFICATE = "method gap lower_bound upper_bound converged signed notes"
RULES = "add_constraint add_cost remove_constraint remove_cost constraints costs"
HARDWARE = "capacity capacitance energy energy_cost energy_exponent energy_price"
RANGE = "served c_low c_high"
# By an expression that gives the object.
ATTRIBUTES = {
    "vf": """Equilibrium Menu Model ModelError Reply Scenario.from_dict ScenarioError Screening
        Solution SolveError UnboundedError Utility audit baselines check_trends claim figure_data
        fleet_from_stays load load_result outcome paper_scenario plot_figure plot_prices plot_sweep
        respond search solve solve_slots sweep sweep_to_latex true_intervals utilities validate""",
    "lot": "name replace to_dict",
    "lot.users": """n id cycles data rate local_freq deadline alpha delta enforce_deadline
        min_purchase urgency baseline threshold reserve_price weight benefit demand""",
    "lot.server": HARDWARE,
    "lot.fleet": f"{HARDWARE} stay count group group_index max_supply",
    "model": """scenario users.utility server.pricing vehicles.cost vehicles.reward changes
        with_scenario solve respond true_intervals p1 p3 p4 p5 p7""",
    "model.server": RULES,
    "model.rsu": RULES,
    "model.p5(served=2, rsu_price=10)": """written problem utility constraints v.price v.own
        v.bought v.inverse_price v.demand v.revenue v.energy v.payment v.served
        v.user_freq v.users""",
    "model.p1(served=5, c_low=1, c_high=2).v": """price sold revenue freq freq_squared energy rent
        vehicle_utility total_rent""",
    "saved('ruled')": f"""{SAVED} {CERTIFICATE} rsu.price rsu.utility server.price server.own
        server.bought server.energy server.utility users.offloads users.freq users.latency
        users.utility users.price contract.freq contract.rent contract.utility constraints variables
        costs conflict plot""",
    "saved('ruled').constraints['server']['capacity']": "slack dual holds_fixed",
    "vf.solve(lot, 'paper').trace": "price utility eta beta",
    "saved('reply')": f"{SAVED} rsu_price server users",
    "saved('plan')": f"""{SAVED} {CERTIFICATE} utility supply contract slots names weights
        alternatives curve.supply curve.utility to_frame plot""",
    "saved('menu')": f"""{SAVED} value items utility options ir_binds ic_binds pooled first_best
        information_cost information_rent constraints variables costs plot""",
    "saved('report')": f"""{SAVED} claims intervals true_intervals equilibrium solver solver_options
        solvers problems notes as_printed tolerances versions scenario changes write_html
        write_csv""",
    "saved('verdicts')": "claims menu problems",
    "vf.validate(lot, only='thresholds')['thresholds']": """id statement gist verdict agree checked
        unit worst_gap reason repairs witness.verdict witness.reason witness.gap witness.price
        witness.claimed witness.solver witness.broken""",
    "vf.load_result(HERE / '8cb3b11/validate.json').intervals[0]": f"""{RANGE} paper p7 p1 verdict
        gap reason claims""",
    "vf.true_intervals(lot)[0]": f"{RANGE} pricing sourcing best",
    "model.true_intervals()[0]": f"{RANGE} pricing sourcing binding supplied",
    "vf.audit(lot, vf.solve(lot))": "ok faults broken violations regret",
    "vf.search('lemma-2', trials=1)": """claim found trials exercised unanswered unconfirmed seed
        scenario arguments witness confirmed proof summary save""",
    "vf.fleet_from_stays(HERE / 'stays.csv')": "stay count group used",
}
SEARCH = "solver solver_options gap time_limit max_solves"
ARGUMENTS = {
    "Model.solve": f"contract progress {SEARCH}",
    "Solution": "reply contract rsu_price menu",
    "check_trends": "k vehicles seeds extend jobs",
    "figure_data": "seeds extend jobs",
    "fleet_from_stays": """records arrival departure duration group where unit types step vehicles
        elapsed at date_order timezone decimal""",
    "outcome": "rsu_price server_price own bought freq rent user_freq variables",
    "paper_scenario": "n_users seed",
    "plot_prices": "show ax solution",
    "plot_sweep": "runs y x ax",
    "respond": "rsu_price method",
    "search": "claim solution extend around vary seed trials seconds",
    "solve": "method contract as_printed",
    "solve_slots": f"slots weights method contract {SEARCH}",
    "sweep": f"vary seeds methods extend measures contract jobs scheduler out progress {SEARCH}",
    "validate": "solver solver_options solution as_printed claims only",
}
BUDGET = "solver solver-option gap time-limit max-solves"
OPTIONS = {
    "figures": "out seeds trends extend latex jobs json",
    "fleet": """arrival departure duration group where unit types step vehicles elapsed at
        date-order timezone decimal out force json""",
    "gallery": "out",
    "search": "seed trials seconds claims solution extend around vary out json",
    "show": "table plot latex json",
    "slots": f"""vary seeds time every time-unit date-order weights contract method extend out plot
        save latex json {BUDGET}""",
    "solve": f"method as-printed extend contract plot users-csv save latex json {BUDGET}",
    "sweep": f"vary seeds method extend contract jobs scheduler out plot latex y json {BUDGET}",
    "validate": """extend solution solver solver-option as-printed claims only intervals witnesses
        report plot csv save latex strict json""",
}


def saved(kind):
    return vf.load_result(HERE / "8cb3b11" / f"saved-{kind}.json")


@pytest.mark.parametrize("expression", ATTRIBUTES)
def test_attributes(expression):
    lot = vf.load(HERE / "lot.toml")
    thing = eval(expression, globals() | {"lot": lot, "model": vf.Model(lot)})
    attrgetter(*ATTRIBUTES[expression].split())(thing)  # it raises for one that is missing


@pytest.mark.parametrize("function", ARGUMENTS)
def test_arguments(function):
    taken = inspect.signature(attrgetter(function)(vf)).parameters
    assert set(ARGUMENTS[function].split()) - set(taken) == set()


@pytest.mark.parametrize("command", OPTIONS)
def test_options(command, vfec):
    offered = vfec(command, "--help").out.split()
    assert [name for name in OPTIONS[command].split() if f"--{name}" not in offered] == []
