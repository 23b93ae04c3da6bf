import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import SOLVERS, every_solver, scenario
from vfec_cvx import exact, paper
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.paper import contract, server, subgradient
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.rsu import MenuProgram
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.verify.claims import incentives

REGULAR = {"fleet.stay": [1, 2, 3], "fleet.count": [30, 20, 10], "fleet.capacitance": 1}
IRREGULAR = REGULAR | {"fleet.count": [10, 1, 10]}
TRUE = {"user-response", "reduction", *(f"lemma-{n}" for n in range(2, 9))}


@cache
def report(name, solver=None):
    return vf.validate(scenario(name), solver)


def verdict(claim, name="price-hold", changes=REGULAR, **options):
    return vf.validate(scenario(name, changes), only=claim, **options)[claim]


@every_solver
@pytest.mark.parametrize("name", ["hold-up", "mixed-0", "tied-4"])
@pytest.mark.slow
def test_true_and_repaired_claims_never_fail(name, solver):
    found = report(name, solver)
    verdicts = {c.verdict for c in found.claims if c.repairs or c.id in TRUE}
    assert verdicts <= {"holds", "not applicable"}
    assert found.problems == ()
    assert {row.verdict for row in found.true_intervals} == {"holds"}


@pytest.mark.parametrize(
    ("claim", "name", "broken"),
    [
        ("thresholds", "thresholds", None),
        ("user-opt-out", "thresholds", None),
        ("threshold-order", "paper-0", None),
        ("lemma-9", "self-sufficient", None),
        ("proposition-1", "self-sufficient", "market clears"),
        ("theorem-1", "price-hold", None),
        ("algorithm-2", "paper-0", None),
        ("algorithm-3", "paper-0", None),
    ],
)
def test_each_fault_is_found_with_a_witness(claim, name, broken):
    result = report(name)[claim]
    assert (result.verdict, result.witness.broken) == ("fails", broken)
    assert result.agree < result.checked
    assert result.witness.claimed


def test_theorem_1_fails_where_the_price_is_held_and_only_there():
    verdicts = [row.claims["theorem-1"] for row in report("price-hold").intervals]
    assert verdicts == ["holds", "holds", "fails"]


def test_proposition_2_fails_for_a_large_delta():
    users = {"users.local_freq": [1, 0.4], "users.deadline": [1, 0.3], "users.data": 0}
    assert verdict("proposition-2", changes=users | {"users.delta": 5}).verdict == "fails"
    assert verdict("proposition-2", changes=users).verdict == "holds"


def test_an_infeasible_menu_fails_though_it_is_cheaper():
    result = verdict("theorem-2", changes=IRREGULAR)
    assert (result.verdict, result.witness.broken) == ("fails", "incentive compatibility")
    assert result.witness.claimed["utility"] > result.witness.solver["utility"]
    assert "pools types 1 to 2" in verdict("lemma-1", changes=IRREGULAR).reason
    capped = verdict("theorem-2", changes=REGULAR | {"fleet.capacity": 0.15})
    assert capped.witness.broken == "vehicle capacity"


def test_the_paper_holds_where_it_is_right():
    assert report("self-sufficient")["algorithm-3"].verdict == "holds"
    found = vf.validate(scenario("price-hold", REGULAR))
    failed = {claim.id for claim in found.claims if claim.verdict != "holds"}
    assert failed == {"user-opt-out", "thresholds", "theorem-1", "algorithm-3"}
    assert {row.verdict for row in found.intervals} == {"holds"}


def test_algorithm_3_reports_prediction_reality_and_optimum():
    gains = report("paper-0").equilibrium
    s = scenario("paper-0")
    real = vf.respond(s, gains["predicted"].rsu_price).server
    assert gains["predicted"].rsu == pytest.approx(1668.25, abs=0.01)
    assert (gains["realised"].server, gains["realised"].sold) == (real.utility, real.bought)
    assert gains["optimum"].rsu == pytest.approx(3033, abs=1)


def test_as_printed_mends_nothing():
    mended, printed = (verdict("theorem-1", as_printed=flag) for flag in (False, True))
    assert (mended.agree, printed.agree) == (2, 0)


def test_an_empty_market_makes_claims_not_applicable():
    found = vf.validate(scenario("thresholds", {"users.data": 1000}))
    applicable = [claim.id for claim in found.claims if claim.verdict != "not applicable"]
    assert applicable == ["theorem-2-repaired"]  # it needs only the fleet
    assert "Nobody can offload" in repr(found)


def test_the_json_has_the_promised_fields():
    saved = json.loads(json.dumps(report("tight-0").to_dict(), allow_nan=False))
    assert {"served", "c_low", "c_high", "paper", "p7", "p1", "verdict"} <= saved["intervals"][
        0
    ].keys()
    assert {row["p7"] is None for row in saved["intervals"]} == {True, False}
    assert vf.Scenario.from_dict(saved["scenario"]) == scenario("tight-0")


def test_solvers_side_by_side():
    found = vf.validate(scenario("price-hold"), SOLVERS)
    assert [(run.solver, run.agree) for run in found.solvers] == [
        (name, len(found.claims)) for name in SOLVERS
    ]
    assert max(run.largest_difference for run in found.solvers) < 1e-6


def changed(function, change):
    return lambda *args, **kwargs: change(function(*args, **kwargs))


def dearer(menu):
    return replace(menu, rent=menu.rent * 1.001)


def only_upward(fleet, all_pairs=stages.all_pairs):
    m, j = all_pairs(fleet)
    return m[m < j], j[m < j]


def answers(**fields):
    def change(answer):
        return answer._replace(**{k: f(getattr(answer, k)) for k, f in fields.items()})

    return ServerProgram, "_answer", changed(ServerProgram._answer, change)


def too_dear():
    """P5's answer at a higher RSU price is feasible, but its price is not the best."""
    solve = ServerProgram.solve

    def wrong(program, k, c):
        found = zip(solve(program, k, 2 * c), c.tolist(), strict=True)
        return [x._replace(c=price, utility=x.utility_at(price)) for x, price in found]

    return ServerProgram, "solve", wrong


PLANTED = [
    ("user-response", paper, "user_response", changed(paper.user_response, lambda f: 1.02 * f)),
    ("thresholds-repaired", server, "thresholds", changed(server.thresholds, lambda t: 1.01 * t)),
    ("threshold-order-repaired", server, "algorithm_1", lambda limits, c: 0),
    ("proposition-1", server, "own_compute", changed(server.own_compute, lambda f: 0.9 * f)),
    ("proposition-1", server, "demand", changed(server.demand, lambda d: 1.0001 * d)),
    (
        "proposition-2",
        server,
        "theorem_1",
        changed(server.theorem_1, lambda s: s._replace(own=0.0)),
    ),
    (
        "theorem-1-repaired",
        exact,
        "strategy",
        lambda x, c: server.theorem_1(x.scenario.server, x.sets, c),
    ),
    ("theorem-2", contract, "theorem_2", changed(contract.theorem_2, dearer)),
    ("theorem-2-repaired", SupplyCost, "menu", changed(SupplyCost.menu, dearer)),
    ("lemma-1-repaired", stages, "all_pairs", only_upward),
    ("lemma-2", stages, "all_pairs", only_upward),
    ("lemma-3", stages, "all_pairs", only_upward),
    ("lemma-4", incentives.Contracts, "all_of", lambda self, forms: []),
    (
        "lemma-5",
        MenuProgram,
        "contract",
        changed(MenuProgram.contract, dearer),
    ),
    ("lemma-6", incentives.Contracts, "rents_rise", lambda self: []),
    ("lemma-7", *too_dear()),
    ("lemma-8", *answers(own_dual=lambda dual: 0.5)),
    ("lemma-9", *answers(bought=lambda r: 0.0, purchase_dual=lambda dual: 0.5)),
    ("reduction", stages, "all_pairs", only_upward),
    (
        "algorithm-2",
        subgradient,
        "algorithm_2",
        changed(subgradient.algorithm_2, lambda r: r._replace(utility=r.utility * 0.99)),
    ),
    ("algorithm-3-repaired", SupplyCost, "__call__", changed(SupplyCost.__call__, lambda k: 2 * k)),
]


@pytest.mark.parametrize(("claim", "owner", "name", "wrong"), PLANTED, ids=[p[0] for p in PLANTED])
@pytest.mark.slow
def test_a_planted_fault_changes_the_verdict(monkeypatch, claim, owner, name, wrong):
    assert verdict(claim).verdict == "holds"
    monkeypatch.setattr(owner, name, wrong)
    monkeypatch.setattr(Referee, "checked", lambda _, outcome, *variables: outcome)  # or it raises
    assert verdict(claim).verdict == "fails"


def test_a_suboptimal_solver_answer_is_inconclusive_and_not_the_papers_fault(monkeypatch):
    monkeypatch.setattr(*answers(utility=lambda u: 0.99 * u))
    result = verdict("proposition-1")
    assert result.verdict == "inconclusive"
    assert "better than the solver's optimum" in result.reason


def test_equal_objectives_with_different_strategies_do_not_hold(monkeypatch):
    monkeypatch.setattr(*answers(price=lambda p: 1.01 * p))
    assert "strategies differ" in verdict("proposition-1").reason


def test_a_slow_iteration_is_not_blamed_on_theorem_2(monkeypatch):
    monkeypatch.setattr(subgradient, "MAX_ITERATIONS", 1)
    found = vf.validate(scenario("self-sufficient"))
    assert (found["theorem-2"].verdict, found["algorithm-2"].verdict) == ("holds", "inconclusive")
    assert found.intervals[0].verdict == "inconclusive"


def test_a_solver_without_answers_decides_nothing():
    found = vf.validate(scenario("price-hold", REGULAR), solver_options={"max_iter": 1})
    decided = {claim.id for claim in found.claims if claim.verdict != "inconclusive"}
    assert decided == {"threshold-order", "threshold-order-repaired", "algorithm-3"}
    assert found.problems


def test_users_claims_are_judged_beside_the_papers():
    @vf.claim
    def sells(s):
        """The RSU sells something."""
        return np.bool_(vf.solve(s).rsu.price is not None), "It sells nothing."

    silent = vf.claim("silent")(lambda s: None)
    for name, expected in [("hold-up", "holds"), ("mixed-3", "fails")]:
        found = vf.validate(scenario(name), claims=[sells, silent], only=["sells", "silent"])
        assert [claim.verdict for claim in found.claims] == [expected, "not applicable"]
    assert (found["sells"].statement, found["sells"].reason) == (
        "The RSU sells something.",
        "It sells nothing.",
    )


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ([lambda s: True], "Put @vf.claim"),
        ([vf.claim("lemma-1")(lambda s: True)], "Two claims have the id"),
        ([vf.claim("mine")(lambda s: 3.0)], "must return True, False or None"),
    ],
)
def test_a_bad_claim_is_refused(claims, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.validate(scenario("hold-up"), claims=claims)
