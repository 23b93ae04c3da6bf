from itertools import cycle, product

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import CASES, SOLVERS, every_solver, scenario
from validation import equations_page

EDGES = {
    "capacitance 1e-28": {"server.capacitance": 1e-28, "fleet.capacitance": 1e-28},
    "huge capacities": {"server.capacity": 1e12, "fleet.capacity": 1e12},
    "tied users": {"users.deadline": [1, 1, 2, 2]},
    "one cannot offload": {"users.data": [50, 500]},
    "nobody can offload": {"users.data": 500},
    "no server capacity": {"server.capacity": 0},
    "an empty type": {"fleet.stay": [1, 2, 3], "fleet.count": [5, 0, 5]},
    "no vehicles": {"fleet.count": [0]},
    "one user": {"users.deadline": [1]},
}


def edge(name):
    spec = CASES["price-hold"]["scenario"]
    for field, value in EDGES[name].items():
        section, key = field.split(".")
        spec = spec | {section: spec[section] | {key: value}}
    return vf.Scenario.from_dict(spec)


@pytest.mark.parametrize(("name", "solver"), list(zip(CASES, cycle(SOLVERS))))
def test_known_responses(name, solver):
    """Each case on one solver. The campaign `known` runs each on all."""
    for known in CASES[name]["responses"]:
        reply = vf.respond(scenario(name), known["rsu_price"], "cvxpy", solver=solver)
        assert reply.server.utility == pytest.approx(known["server"]["utility"], rel=1e-5)


@every_solver
@pytest.mark.parametrize("name", EDGES)
@pytest.mark.filterwarnings("ignore:.*SI")
@pytest.mark.slow
def test_edge_cases(name, solver):
    s = edge(name)
    for c in (0.01, 5, 40, 1e4):
        found = vf.respond(s, c, "cvxpy", solver=solver).server.utility
        assert found == pytest.approx(vf.respond(s, c).server.utility, rel=1e-6)
    outcome = vf.solve(s, "cvxpy", solver=solver)
    assert outcome.rsu.utility == pytest.approx(vf.solve(s).rsu.utility, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "solver"), [*product(list(CASES)[::3], ["CLARABEL"]), *product(["wide-4"], SOLVERS)]
)
@pytest.mark.slow
def test_p7_and_p1_agree(name, solver):
    report = vf.validate(scenario(name), solver=solver, only="reduction")
    assert report["reduction"].verdict in ("holds", "not applicable")
    for row in report.intervals:
        assert row.p7 is row.p1 is None or row.p7["utility"] == pytest.approx(
            row.p1["utility"], rel=1e-5
        )


@pytest.mark.parametrize("name", ["tight-0", "wide-0"])
@pytest.mark.slow
def test_the_solver_finds_the_same_intervals_infeasible(name):
    model = vf.Model(scenario(name))
    rows = vf.validate(model, only="reduction").intervals
    assert None in [row.p1 for row in rows]
    for row, build in product(rows, (model.p1, model.p7)):
        plain = build(row.served, row.c_low, row.c_high)
        plain.problem.solve("CLARABEL")
        assert ("optimal" in plain.problem.status) == bool(row.p1)
        assert not row.p1 or plain.utility.value == pytest.approx(row.p1["utility"], rel=1e-5)


def test_plain_problems_are_dpp_and_read_in_real_units():
    model = vf.Model(scenario("price-hold"))
    problems = [model.p3(0, 20), *model.p4(5).values(), model.p1(2, 0, 2), model.p7(2, 0, 2)]
    for plain in problems:
        assert type(plain.problem) is cp.Problem
        plain.problem.solve("CLARABEL", enforce_dpp=True)
    user, one, both, full, reduced = problems
    assert user.v.freq.value == pytest.approx(4, rel=1e-3)
    assert user.utility.value == pytest.approx(100 * np.log(5) - 80)
    assert (one.utility.value, both.utility.value) == pytest.approx((64.28, 85.67), abs=0.005)
    assert both.v.price.value == pytest.approx(50 / 3)
    assert full.v.price.value == pytest.approx(2)
    assert reduced.utility.value == pytest.approx(full.utility.value)


def test_p1_has_every_incentive_constraint_and_p7_the_reduced_ones():
    model = vf.Model(vf.paper_scenario())
    names = "individual rationality", "incentive compatibility"
    for build, sizes in [(model.p1, [10, 90]), (model.p7, [1, 9])]:
        assert [build(100, 1, 2).constraints[name][0].size for name in names] == sizes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.p5(3, 1), "No price attracts exactly 3 users"),
        (lambda m: m.p3(2, 1), "user is 2, past the limit"),
        (lambda m: m.p7(2, 1, 3), "Split the interval at"),
    ],
)
def test_a_problem_that_does_not_exist_is_refused(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        call(vf.Model(scenario("price-hold")))


@every_solver
@pytest.mark.parametrize(
    "changes",
    [
        {"fleet.stay": [2, 8], "fleet.count": [1, 500]},
        {"fleet.stay": [1], "fleet.count": [500], "fleet.capacity": 10, "fleet.energy_price": 0.3},
    ],
    ids=["a tiny item", "a far-off cap"],
)
def test_badly_scaled_menus(changes, solver):
    s = vf.paper_scenario(3).replace(changes)
    outcome = vf.solve(s, "cvxpy", solver=solver)
    assert outcome.rsu.utility == pytest.approx(vf.solve(s).rsu.utility, rel=2e-4)


@pytest.mark.parametrize("changes", [{}, {"fleet.energy_exponent": 3, "fleet.capacity": 0.7}])
def test_the_written_problems_solve_with_bare_cvxpy(changes):
    game = vf.paper_scenario(12).replace(changes)
    model, reply = vf.Model(game), vf.respond(game, 5)
    served, user = int(reply.users.offloads.sum()), int(reply.users.offloads.argmax())
    row = vf.validate(game, only="reduction").intervals[1]
    place = row.served, row.c_low, row.c_high
    for formulation, utility in [
        (model.p3(user, reply.server.price), reply.users.utility[user]),
        (model.p5(served, 5), reply.server.utility),
        (model.p1(*place), row.p1["utility"]),
        (model.p7(*place), row.p1["utility"]),
    ]:
        copied = cp.Problem(formulation.written.objective, formulation.written.constraints)
        assert copied.solve() == pytest.approx(utility, rel=1e-5)
    written = model.p5(served, 5).written
    written.solve()
    assert written.var_dict["own"].value == pytest.approx(reply.server.own, rel=1e-3)


def test_a_written_problem_has_the_models_rules():
    model = vf.Model(vf.paper_scenario(12).replace({"users.alpha": 0.5}))
    model.server.add_constraint("floor", lambda v: [v.price >= 30, v.own <= np.inf])
    model.server.add_cost("carbon", lambda v: 2 * v.energy)
    reply = model.respond(20)
    written = model.p5(int(reply.users.offloads.sum()), 20).written
    assert written.solve() == pytest.approx(reply.server.utility, rel=1e-5)
    assert "floor" in str(written)


def test_the_manual_shows_the_problems_as_they_are_solved():
    text = equations_page.PAGE.read_text(encoding="utf-8")
    assert len(equations_page.LISTING.findall(text)) == 6
    assert text == equations_page.refreshed(text), "Run python validation/equations_page.py."


def test_p5_takes_the_best_of_a_sets_ranges():
    model = vf.Model(vf.paper_scenario(6, 1))
    model.users.utility = vf.utilities.rational()
    assert model.p5(6, 1.0).written.solve() == pytest.approx(model.respond(1.0).server.utility)
    model.server.pricing = "per-user"
    with pytest.raises(vf.ModelError, match="one price for all"):
        model.p5(6, 1.0)


@every_solver
def test_a_written_problem_leaves_out_the_infinite_entries_of_a_bound(solver):
    model, caps = vf.Model(vf.paper_scenario(10, 1)), np.tile([6, np.inf], 5)
    model.server.add_constraint("caps", lambda v: v.user_freq <= caps[v.users])
    best = model.respond(1.0)
    assert best.users.freq[::2].max() == pytest.approx(6)
    assert model.p5(10, 1.0).written.solve(solver) == pytest.approx(best.server.utility, rel=1e-5)
