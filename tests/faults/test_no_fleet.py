"""A game without a fleet has no RSU."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tomli_w

import vfec_cvx as vf
from tests.faults.inputs import alone, with_law

OF_FLEET = re.compile(r"RSU|rsu|[Vv]ehicle|contract|algorithm-3|[Ff]leet\.")


def three_tasks(pricing="uniform"):
    scenario = alone(2, deadline=1, n=3).replace({"server.energy_price": 0})
    return with_law(scenario, vf.utilities.all_or_nothing(2, [90, 60, 50]), pricing)


GAMES = {
    "plain": lambda: alone(6),
    "tasks": three_tasks,
    "per-user": lambda: three_tasks("per-user"),
}
every_game = pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)


def verdict(game, reply):
    return vf.validate(game, solution=vf.Solution(reply=reply))["solution-reply"].verdict


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ({"price": 45, "own": 2, "bought": 0}, "holds"),
        ({"price": 45}, "holds"),
        (45, "holds"),
        (44, "fails"),
        (None, "fails"),
        ({"price": 30, "own": 2, "bought": 2}, "fails"),
    ],
)
def test_a_reply_buys_from_nobody(answer, expected):
    assert verdict(three_tasks(), lambda scenario, c: answer) == expected


def test_a_reply_may_be_a_price_for_each_user():
    assert verdict(three_tasks("per-user"), lambda scenario, c: [45, None, np.nan]) == "holds"


@every_game
def test_the_price_of_compute_plays_no_part(game):
    best = vf.solve(game := game())
    for reply in (vf.respond(game, 0.01), vf.respond(game)):
        assert (reply.rsu_price, reply.server.bought) == (None, 0)
        assert reply.server.utility == pytest.approx(best.server.utility)
    assert verdict(game, lambda scenario, c: vf.respond(game, c)) == "holds"


@every_game
def test_there_are_no_intervals_of_c(game, tmp_path):
    with pytest.raises(vf.ModelError, match="needs a fleet"):
        vf.true_intervals(game())
    with pytest.raises(vf.ModelError, match="needs a fleet"):
        vf.validate(game(), only="user-response").write_csv(tmp_path / "intervals.csv")


def test_an_outcome_of_ones_own_is_audited():
    model = three_tasks()
    assert vf.audit(model, vf.outcome(model, server_price=45)).ok
    assert vf.audit(model, vf.outcome(model, server_price=40)).regret["server"] == pytest.approx(10)


@every_game
def test_the_bounds_are_on_the_servers_utility(game):
    found = vf.solve(game := game())
    assert found.server.utility > 0
    assert (found.lower_bound, found.upper_bound) == pytest.approx([found.server.utility] * 2)
    audit = vf.audit(game, found)
    assert (audit.ok, list(audit.regret)) == (True, ["users", "server"])


@every_game
def test_nothing_that_is_printed_has_an_rsu(game, tmp_path):
    game = game()
    found, report = vf.solve(game), vf.validate(game)
    runs = vf.sweep(game, {"server.capacity": [2, 4]}, jobs=1, progress=False)
    report.write_html(tmp_path / "report.html")
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    texts = [repr(game), repr(found), found.to_latex(), found._repr_html_(), page]
    texts += [repr(vf.respond(game)), vf.respond(game).to_latex(), repr(report), report.to_latex()]
    texts += [runs.to_csv(), vf.sweep_to_latex(runs), vf.baselines(game).to_csv()]
    texts += [str(found.plot().get_xticklabels()), vf.plot_sweep(runs).get_ylabel()]
    plt.close("all")
    assert [OF_FLEET.findall(text) for text in texts] == [[]] * len(texts)
    assert not report.problems
    assert "fails" not in {x.verdict for x in report.claims if not x.id.startswith("user-")}


@every_game
def test_the_plot_has_the_servers_utility_against_its_price(game):
    ax = vf.plot_prices(game := game())
    price, utility = ax.lines[0].get_data()
    plt.close("all")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Server's price p (per GHz)", "Server utility")
    best = vf.solve(game).server
    assert np.nanmax(utility) == pytest.approx(best.utility, rel=1e-6)
    assert price[np.nanargmax(utility)] == pytest.approx(best.price, rel=1e-3)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.rsu.add_cost("tax", lambda v: v.sold),
        lambda model: setattr(model.vehicles, "cost", lambda f: f),
        lambda model: model.solve(contract={"freq": 0, "rent": 0}),
        lambda model: model.p1(1, 1, 2),
        lambda model: vf.solve(model.scenario, "paper"),
        lambda model: vf.solve_slots([model]),
    ],
)
def test_what_needs_a_fleet_is_refused(ask):
    with pytest.raises(vf.ModelError, match="needs a fleet"):
        ask(vf.Model(alone(6)))


def test_a_closed_server_is_explained():
    model = three_tasks()
    model.server.add_constraint("floor", lambda v: v.price >= 50)
    assert model.solve().conflict == ("floor",)
    assert vf.solve(alone(0)).notes[0].startswith("The server stays closed")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["solve --plot p.png", "validate --plot p.png", "sweep --vary users.delta=1,2 --plot p.png"],
)
def test_the_commands_have_no_rsu(vfec, tmp_path, command):
    (tmp_path / "two.toml").write_text(tomli_w.dumps(alone(6).to_dict()))
    name, *options = command.split()
    run = vfec(name, "two.toml", *options)
    assert (run.status, OF_FLEET.findall(run.out)) == (0, [])
    assert (tmp_path / "p.png").exists()
