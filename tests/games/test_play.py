"""A game and its result print, save and draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import known_games as known


@pytest.fixture(scope="module")
def contest():
    return known.contest().solve(certify=False)


def test_a_game_prints_its_problems_and_conditions():
    text = repr(known.contest())
    assert "worth * log(1 + sum(effort)) - reward" in text
    assert "-cost_2 - effort_2*reward/sum(effort)**2 + reward/sum(effort)" in text
    assert "λ(cap)" in repr(known.five_firms())
    assert r"\frac{\text{reward}}{\text{sum(effort)}}" in known.contest()._repr_latex_()
    assert repr(vf.Game()) == "A game without players."


def test_a_result_and_a_report_open_as_they_were_saved(contest, tmp_path):
    report = vf.validate(known.contest(), solution=vf.Solution(reply=known.usual_efforts))
    for result in (report, known.two_sellers().respond({"price": [4, 5]}), contest):
        result.save(tmp_path / "saved.json")
        opened = vf.load_result(tmp_path / "saved.json")
        assert (opened.to_dict(), opened.to_latex()) == (result.to_dict(), result.to_latex())
    assert opened.upper_bound == np.inf
    assert "platform & 7.0000 & 5.0397" in opened.to_latex("stage 1")
    with pytest.raises(vf.ScenarioError, match="Solve the game again"):
        opened.plot()


def test_the_curves_are_the_true_ones(contest):
    reward, utility = contest.plot().lines[0].get_data()
    assert utility == pytest.approx(10 * np.log(1 + reward / 3) - reward)
    ax = contest.plot("replies", solution=vf.Solution(reply=known.usual_efforts))
    assert ax.lines[0].get_ydata() == pytest.approx(2 * reward / 9)
    assert ax.lines[7].get_ydata() == pytest.approx(-reward / 8)
    plt.close("all")


@pytest.mark.slow
def test_best_replies_cross_at_the_equilibrium():
    ax = known.two_sellers().solve(certify=False).plot("best-replies")
    first, second = ax.lines[0].get_data()
    low = second < 5
    assert first[low] == pytest.approx(3 + second[low] / 4)
    assert np.ravel(ax.lines[-1].get_data()) == pytest.approx([62 / 15, 68 / 15])
    plt.close("all")
