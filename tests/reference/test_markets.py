"""The users' laws, per-user prices, the vehicles' laws and two-stage games."""

import pickle
from dataclasses import replace

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import cases, law_games
from oracles.cases import LAWS, SOLVERS, tiny
from vfec_cvx.verify.families import random_scenario


def with_solver(known):
    """The solvers take turns. The campaign `known` runs every case on all."""
    return [(case, SOLVERS[i % len(SOLVERS)]) for i, case in enumerate(known)]


def assert_meets(result, known):
    assert result.converged
    assert result.rsu.utility == pytest.approx(known, rel=2e-4)
    assert result.lower_bound * (1 - 1e-5) <= known <= result.upper_bound * (1 + 1e-5)


def market(law="delay", pricing="uniform", users=4):
    model = vf.Model(vf.paper_scenario(users))
    model.users.utility, model.server.pricing = cases.utility(law), pricing
    return model


def typed(**changes):
    """The paper's law, as a user would write it."""
    law = {
        "benefit": lambda v: cp.multiply(v.urgency, cp.log(v.freq / v.local_freq + v.delta)),
        "demand": lambda v: cp.multiply(v.urgency, cp.inv_pos(v.price)) - v.baseline,
        "spending": lambda v: v.urgency - cp.multiply(v.baseline, v.price),
    }
    return vf.Utility(**law | changes)


@pytest.mark.parametrize(("case", "solver"), with_solver(LAWS["markets"][::3]))
@pytest.mark.slow
def test_the_known_markets(case, solver):
    assert_meets(cases.market(case).solve(solver), case["rsu_utility"])


@pytest.mark.parametrize("c", [18.7, 20.6, 22.5])
def test_a_server_with_cheap_compute_of_its_own_replies_above_every_reserve_price(c):
    (case,) = (x for x in LAWS["markets"] if x["name"] == "quadratic-tight-per-user")
    ours, other = (cases.market(case).respond(c, solver).server for solver in ("SCS", "CLARABEL"))
    assert ours.own == pytest.approx(case["scenario"]["server"]["capacity"])
    assert ours.utility == pytest.approx(other.utility)


@pytest.mark.parametrize(("case", "solver"), with_solver(LAWS["vehicles"]))
@pytest.mark.slow
def test_the_known_vehicles(case, solver):
    model = cases.vehicles(case)
    assert_meets(result := model.solve(solver), case["rsu_utility"])
    assert vf.audit(model, result).ok
    again = model.solve(contract=result.contract)
    assert again.rsu.utility == pytest.approx(result.rsu.utility, rel=2e-4)
    assert again.contract.utility == pytest.approx(result.contract.utility)


@pytest.mark.parametrize(("seed", "solver"), [(966, "SCS"), (878, "SCS"), (1086, "ECOS")])
@pytest.mark.slow
def test_a_demand_of_several_powers_that_the_server_cannot_meet_alone(seed, solver):
    if solver not in SOLVERS:
        pytest.skip(f"{solver} is not installed")
    result, faults = law_games.trial(seed, solver)
    assert faults == []
    assert result.converged


# The later seeds have tied users, all of whom leave at one price, or laws whose demand reaches 0.
@pytest.mark.parametrize("seed", [*range(1, 8), 9, 11, 14, 15, 27, 31, 209, 427, 653])
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    result, faults = law_games.trial(seed)
    assert faults == []
    assert result.converged


def test_a_right_law_is_accepted_where_its_benefit_is_flat_to_round_off():
    result, faults = law_games.trial(1924)
    assert faults == []
    assert result.converged


def test_the_search_without_a_solver_notices_a_wrong_answer():
    game = law_games.random_game(2)
    result = game.model().solve()
    assert law_games.faults(game, replace(result, upper_bound=result.lower_bound * 0.999))
    assert law_games.faults(game, replace(result, lower_bound=result.upper_bound * 1.001))


@pytest.mark.parametrize("family", ["mixed", "degenerate", "wide"])
def test_the_papers_law_typed_by_a_user_gives_the_exact_answer(family):
    model = vf.Model(random_scenario(family, 1))
    model.users.utility = typed()
    assert_meets(model.solve(), vf.solve(model.scenario).rsu.utility)


def test_a_cubic_cost_is_the_exponent_three():
    model = vf.Model(cases.lot())
    model.vehicles.cost = lambda f: f**3
    assert_meets(
        model.solve(), vf.solve(cases.lot().replace({"fleet.energy_exponent": 3})).rsu.utility
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": lambda v: 1.01 * typed().demand(v)}, "demand disagrees.*user 1 at the price"),
        ({"spending": lambda v: 0.99 * typed().spending(v)}, "spending disagrees.*user 1"),
        ({"benefit": lambda v: v.freq**2}, "benefit is not concave"),
        ({"demand": lambda v: cp.sqrt(v.price)}, "demand is not convex"),
        ({"spending": lambda v: v.price**2}, "spending is not concave"),
        ({"benefit": lambda v: v.urgency * cp.log(v.freq)}, "shape.*cp.multiply"),
        ({"benefit": lambda v: np.log(v.freq)}, "benefit.*cp.log"),
        ({"benefit": lambda v: cp.log(v.freq) * np.nan}, "benefit holds a NaN"),
        ({"benefit": lambda v: cp.log(v.frq)}, "Did you mean 'freq'"),
        ({"least": 3, "most": 2}, "least is above its most for user 1"),
        ({"least": -1}, "least is negative"),
        ({"least": np.nan}, "least is NaN"),
        ({"most": [1, 2]}, "most must be a number, or one for each"),
        ({"demand": None}, "no demand"),
        ({"demand": 3}, "demand must be a function"),
    ],
)
def test_a_bad_law_is_refused_by_name_and_leaves_the_model_as_it_was(changes, message):
    model = vf.Model(vf.paper_scenario(3))
    with pytest.raises(vf.ModelError, match=message):
        model.users.utility = typed(**changes)
    assert model.changes == ()


def test_a_user_whom_no_price_drives_out_needs_a_local():
    with pytest.raises(vf.ModelError, match=r"grows without limit.*`local`"):
        market().users.utility = replace(vf.utilities.delay(), local=None)


@pytest.mark.parametrize(
    ("party", "name", "value", "message"),
    [
        ("vehicles", "cost", cp.sqrt, "cost is not convex"),
        ("vehicles", "reward", cp.square, "reward is not concave"),
        ("vehicles", "cost", lambda f: f + 1, "is 1 at 0"),
        ("vehicles", "cost", lambda f: -f, "must rise"),
        ("vehicles", "cost", cp.cumsum, "mixes its entries"),
        ("vehicles", "cost", 2, "must be a function"),
        ("server", "pricing", "per_user", "Did you mean 'per-user'"),
        ("users", "utility", vf.utilities.delay, "Call it"),
    ],
)
def test_a_bad_setting(party, name, value, message):
    with pytest.raises(vf.ModelError, match=message):
        setattr(getattr(market("paper"), party), name, value)


def test_a_misspelt_setting_is_not_ignored():
    for party in ("users", "server", "vehicles", "rsu"):
        with pytest.raises(AttributeError):
            getattr(market("paper"), party).utilty = 1


@pytest.mark.parametrize("pricing", ["uniform", "per-user"])
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_everything_downstream_follows_the_law(pricing, tmp_path):
    model = market("delay", pricing, users=3)
    users, result = model.scenario.users, model.solve()
    freq, price = result.users.freq, result.users.price
    with np.errstate(divide="ignore"):
        paid = -users.urgency * (users.cycles / freq + users.upload_time) - price * freq
    local = -users.urgency * users.cycles / users.local_freq
    assert result.users.utility == pytest.approx(np.where(freq > 0, paid, local))
    assert result.server.price * freq.sum() == pytest.approx(np.nansum(price * freq))

    greedy = vf.outcome(model, rsu_price=result.rsu.price, server_price=price[freq > 0].min() * 0.9)
    assert "The server could gain" in " ".join(vf.audit(model, greedy).faults)
    result.save(tmp_path / "a.json")
    assert vf.load_result(tmp_path / "a.json").to_dict() == result.to_dict()
    assert vf.audit(model, vf.load_result(tmp_path / "a.json")).ok
    assert pickle.loads(cloudpickle.dumps(model)).solve().rsu.utility == result.rsu.utility
    with pytest.raises(vf.ScenarioError, match="would ignore the users' delay utility"):
        vf.solve(model, "exact")
    assert "log" not in repr(model)
    plan = vf.solve_slots([model], gap=1e-2)
    assert plan.utility == pytest.approx(result.rsu.utility, rel=1e-2)


@pytest.mark.parametrize("pricing", ["uniform", "per-user"])
@pytest.mark.slow
def test_the_validator_judges_a_reply_and_leaves_the_papers_claims_out(pricing, tmp_path):
    model = vf.Model(tiny([1, 2], 3, 1))
    model.users.utility, model.server.pricing = vf.utilities.all_or_nothing(), pricing

    def reply(scenario, c, both=(50, 50) if pricing == "uniform" else (50, 25)):
        offers = [(None, 0, 0), (50 if pricing == "uniform" else [50, None], 2, 100)]
        offers.append((25, 4, 100) if pricing == "uniform" else (both, 4, 150))
        found = []
        for price, demand, revenue in offers:
            own = min(demand, c / 2, 3)
            found.append((revenue - own**2 - c * (demand - own), price, own, demand - own))
        return dict(
            zip(("price", "own", "bought"), max(found, key=lambda x: x[0])[1:], strict=True)
        )

    report = vf.validate(model, solution=vf.Solution(reply=reply))
    assert (report["solution-reply"].verdict, report.problems) == ("holds", ())
    assert report["theorem-1"].verdict == report["algorithm-3"].verdict == "not applicable"
    report.write_html(tmp_path / "report.html")
    wrong = vf.Solution(reply=lambda scenario, c: reply(scenario, 1.5 * c))
    assert vf.validate(model, solution=wrong, only="solution-reply").claims[0].verdict == "fails"


@pytest.mark.parametrize(
    ("kind", "rule", "message"),
    [
        ("constraint", lambda v: cp.sum(v.price) <= 50, "ties users to one another"),
        ("constraint", lambda v: v.user_freq <= v.demand / 2, "ties single users to a total"),
        ("constraint", lambda v: v.price <= 20 + len(v.users), "who else is served"),
        ("cost", lambda v: cp.sum(v.user_freq), "a cost of single users"),
    ],
)
def test_per_user_pricing_refuses_a_rule_by_name_in_either_order(kind, rule, message):
    with pytest.raises(vf.ModelError, match=f"'mine' .*{message}"):
        getattr(market("paper", "per-user").server, f"add_{kind}")("mine", rule)
    model = market("paper")
    getattr(model.server, f"add_{kind}")("mine", rule)
    with pytest.raises(vf.ModelError, match="'mine'"):
        model.server.pricing = "per-user"


def test_a_bound_on_the_price_holds_for_each_user():
    model, caps = market("paper", "per-user"), np.array([9, 30, 14, 12.0])
    model.server.add_constraint("caps", lambda v: v.price <= caps[v.users])
    result = model.solve()
    assert np.nanmax(result.users.price / caps) == pytest.approx(1)
    assert result.server.utility >= 0


@pytest.mark.parametrize("method", ["exact", "cvxpy"])
@pytest.mark.filterwarnings("error")
def test_a_game_of_two_stages(method):
    """The server sells its whole capacity: 150 / p − 2 = 5."""
    users = tiny([1, 2], 5, 1).to_dict()["users"] | {"data": 0}
    scenario = vf.Scenario.from_dict({"users": users, "server": {"capacity": 5}})
    result = vf.solve(scenario, method)
    assert (result.server.price, result.server.utility) == pytest.approx((150 / 7, 750 / 7))
    assert vf.audit(scenario, result).ok
    assert vf.Scenario.from_dict(scenario.to_dict()) == scenario


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_free_energy_in_every_method(seed):
    scenario = random_scenario("small", seed).replace({"server.energy_price": 0})
    result = vf.solve(scenario)
    assert_meets(vf.solve(scenario, "cvxpy"), result.rsu.utility)
    assert vf.audit(scenario, result).ok
    assert vf.validate(scenario).problems == ()
    assert "failed" not in set(vf.baselines(scenario)["status"])


def test_a_range_on_which_the_revenue_is_level():
    """Twenty users buy their most, 80 GHz, and the other eighty have a baseline of 80 GHz."""
    model = vf.Model(vf.paper_scenario(seed=1))
    model.users.utility = vf.utilities.rational()
    assert model.respond(3).server.utility > 5000


def test_a_rational_user_whose_threshold_is_above_the_most_stays_local():
    model = market()
    most = float(np.median(model.scenario.users.threshold))
    model.users.utility = vf.utilities.rational(most=most)
    assert 0 < model.solve().users.freq.max() <= most


@pytest.mark.parametrize(
    ("benefit", "demand", "spending", "message"),
    [
        (lambda v: 50 * cp.minimum(v.freq, 2), lambda v: 2, lambda v: 2 * v.price, "has a kink"),
        (
            lambda v: 20 * cp.sqrt(v.freq),
            lambda v: 100 * v.price**-2,
            lambda v: 100 * cp.inv_pos(v.price),
            "exponent=-2",
        ),
    ],
)
def test_a_law_in_the_wrong_form_gets_the_right_one(benefit, demand, spending, message):
    with pytest.raises(vf.ModelError, match=message):
        market().users.utility = vf.Utility(benefit, demand, spending, least=0, local=0)


def test_a_vehicles_law_takes_no_array():
    model = market()
    each = np.arange(1.0, 1 + model.scenario.fleet.stay.size)
    with pytest.raises(vf.ModelError, match=r"fleet\.capacitance"):
        model.vehicles.cost = lambda f: cp.multiply(each, f)


def quadratic(**ranges):
    return vf.Utility(
        lambda v: cp.multiply(v.urgency, v.freq - v.freq**2 / 8),
        lambda v: 4 - 4 * v.price / v.urgency,
        lambda v: 4 * v.price - 4 * v.price**2 / v.urgency,
        **ranges,
    )


def four_users(law=None):
    """Their urgencies are 100, 150, 60 and 30."""
    users = {"cycles": 1.5, "data": 5, "rate": 80, "local_freq": 1, "sensitivity": 300}
    energy = {"capacity": 2, "capacitance": 0.01}
    parts = {
        "users": users | {"deadline": [3, 2, 5, 10]},
        "server": energy | {"energy_price": 60},
        "fleet": energy | {"energy_price": 200, "stay": [1, 2, 3], "count": [3, 2, 2]},
    }
    model = vf.Model(vf.Scenario.from_dict(parts))
    model.users.utility = law or vf.utilities.paper()
    return model


@pytest.mark.parametrize(
    ("kinked", "smooth", "ranges"),
    [
        (lambda f: cp.minimum(2, f), lambda f: f, {"least": 2, "most": 2}),
        (lambda f: cp.minimum(f, 2), lambda f: f, {"least": 2, "most": 2}),
        (lambda f: -cp.abs(f - 2), lambda f: f - 2, {"least": 0, "most": 2}),
        (lambda f: cp.minimum(3 * f, f + 2), lambda f: f + 2, {"least": 1, "most": 2, "local": 0}),
        (lambda f: cp.minimum(f + 2, 3 * f), lambda f: f + 2, {"least": 1, "most": 2, "local": 0}),
    ],
)
def test_a_kink_at_the_end_of_a_purchase_changes_nothing(kinked, smooth, ranges):
    def optimum(worth):
        law = vf.Utility(lambda v: cp.multiply(v.urgency, worth(v.freq)), **ranges)
        return four_users(law).solve().rsu.utility

    assert optimum(kinked) == pytest.approx(optimum(smooth), rel=2e-4)
    assert optimum(smooth) > 0


@pytest.mark.parametrize("order", [1, -1])
def test_a_kink_at_the_least_purchase_needs_a_local(order):
    law = vf.Utility(lambda v: cp.minimum(*[3 * v.freq, v.freq + 2][::order]), least=1, most=2)
    with pytest.raises(vf.ModelError, match="kink at the least"):
        four_users(law)


def test_a_most_with_a_local_that_keeps_a_user_out():
    found = four_users(quadratic(least=0, most=2, local=50)).solve()
    assert found.rsu.utility == pytest.approx(48.16, abs=0.05)


def test_a_user_who_would_be_served_only_in_the_limit_needs_a_least_purchase():
    model = four_users(quadratic(least=0))
    model.server.add_constraint("all", lambda v: v.served >= 4)
    with pytest.raises(vf.SolveError, match="min_purchase"):
        model.solve(gap=1e-2)
    mended = model.with_scenario(model.scenario.replace({"users.min_purchase": 0.01}))
    assert mended.solve(gap=1e-2).users.offloads.all()


def test_a_floor_on_the_rent_under_a_curved_reward():
    model = four_users()
    model.vehicles.reward = cp.log1p
    free = model.solve()
    model.rsu.add_constraint("slack", lambda v: v.rent >= 0.5)
    assert model.solve().rsu.utility == pytest.approx(free.rsu.utility, rel=2e-4)
    model.rsu.add_constraint("binding", lambda v: v.rent >= 1.5)
    assert "no true menu" in model.solve().notes[0]


def test_a_signed_contract_that_the_vehicles_would_not_keep_gets_a_note():
    model = four_users()
    contract = model.solve().contract
    assert not model.solve(contract=contract).notes
    model.vehicles.cost = lambda f: cp.exp(3 * f) - 1
    dearer = model.scenario.replace({"fleet.capacitance": 0.1})
    for game in (model, dearer):
        for result in (
            vf.solve(game, contract=contract),
            vf.solve_slots([game], contract=contract),
        ):
            assert "breaks 'individual rationality'" in " ".join(result.notes)


def test_a_claim_sees_the_model_if_it_asks_and_is_told_if_not():
    def blind(scenario):
        return vf.solve(scenario).server.price <= 20.001

    def seeing(scenario, model):
        return model.solve().server.price <= 20.001

    model = four_users()
    model.server.add_constraint("cap", lambda v: v.price <= 20)
    report = vf.validate(model, claims=[vf.claim(blind), vf.claim(seeing)])
    assert "saw only the scenario" in report["blind"].reason
    assert report["seeing"].verdict == "holds"
    assert not vf.search(
        vf.claim(seeing), around=model, vary={"server.capacity": (1, 3)}, trials=2
    ).found


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (lambda v: cp.norm(v.price) <= 50, "is no plain bound"),
        (lambda v: len(v.users) > 2, "depends on who is served"),
        (lambda v: v.price[0] <= v.price[-1], "ties users to one another"),
        (lambda v: v.price <= 30 / len(v.users), "depends on who else is served"),
    ],
)
def test_per_user_pricing_refuses_a_rule_that_is_no_bound_on_each_user(rule, fault):
    model = vf.Model(vf.paper_scenario(3))
    model.server.pricing = "per-user"
    with pytest.raises(vf.ModelError, match=f"'fair' {fault}"):
        model.server.add_constraint("fair", rule)


def test_a_demand_of_round_off_is_no_purchase():
    model = vf.Model(cases.tiny([1.25], 3, 1))
    model.users.utility = vf.utilities.quadratic()
    model.server.add_constraint("idle", lambda v: v.demand <= 0)
    users = model.respond(1.0).users
    assert (users.offloads.tolist(), users.latency.tolist()) == ([False], [2.0])
