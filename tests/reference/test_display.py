"""Models and stage problems print as what is solved."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from vfec_cvx.formulas.notation import Latex, Text, named, power


@pytest.fixture
def model():
    return vf.Model(vf.paper_scenario(n_users=3))


def test_a_named_sum_keeps_its_name_within_a_larger_sum(model):
    model.server.add_constraint("margin", lambda v: v.revenue - v.own >= 1)
    assert "\n    revenue - server.energy_price * energy - payment\n" in str(model)
    assert "margin: revenue - own >= 1" in str(model)
    assert "revenue = sum(users.weight - users.baseline * price)" in str(model)


def test_only_the_symbols_in_use_are_explained(model):
    assert "m is any type" in str(model)
    model.rsu.remove_constraint("incentive compatibility")
    assert "m is any type" not in str(model)
    assert "dearest is" in str(model)


def test_the_supply_reads_as_in_the_paper(model):
    assert "supply (C3): fleet.count @ freq >= sold" in str(model)


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b, x: cp.multiply(a, b) @ x,
        lambda a, b, x: a @ cp.multiply(b, x),
        lambda a, b, x: cp.multiply(a, b @ x),
        lambda a, b, x: a @ (x / 2),
        lambda a, b, x: a - (b - power(x, 1 / 3)),
    ],
)
def test_the_text_is_python_for_the_same_value(build):
    values = {"a": np.array([1.0, 2.0]), "b": np.array([3.0, 5.0]), "x": np.array([7.0, 11.0])}
    x = cp.Variable(2, name="x", value=values["x"])
    expression = build(named("a", values["a"]), named("b", values["b"]), x)
    assert eval(Text()(expression), values) == pytest.approx(expression.value, rel=1e-12)


def test_a_symbol_with_a_superscript_is_bracketed_under_a_power():
    write = Latex({"x": r"f^{\max}"})
    assert write(cp.Variable(name="x") ** 2) == r"\left(f^{\max}\right)^{2}"


@pytest.mark.parametrize("alpha", [1, 0.5])
def test_the_servers_variable_is_y(model, alpha):
    model.server.add_constraint("floor", lambda v: v.inverse_price <= 1)
    latex = model.with_scenario(model.scenario.replace({"users.alpha": alpha}))._repr_latex_()
    assert r"\mathbf{B} \, y - \mathbf{a}" in latex
    assert not re.search("& y = ", latex)


def test_a_written_problem_prints_its_names_and_its_numbers(model):
    formulation = model.p5(served=3, rsu_price=5.0)
    for line in "rsu_price = 5", "own <= server.capacity", "server.capacity = 300":
        assert line in str(formulation.written)
    assert r"f_e^{\max} = 300" in formulation._repr_latex_()
    assert repr(formulation) == str(formulation.written)


def test_a_written_problem_is_still_a_problem(model):
    written = model.p5(served=3, rsu_price=5.0).written
    plain = cp.Problem(written.objective, written.constraints)
    assert pickle.loads(pickle.dumps(written)).solve() == pytest.approx(plain.solve())


def test_true_intervals_show_as_a_table(model):
    model.server.add_constraint("<cap>", lambda v: v.price <= 10)
    exact, ruled = vf.true_intervals(model.scenario), vf.true_intervals(model)
    assert isinstance(exact, list)
    assert len(repr(exact).splitlines()) == exact._repr_html_().count("<tr>") == len(exact) + 1
    assert "&lt;cap&gt;" in ruled._repr_html_()


@pytest.mark.parametrize(
    ("atom", "shown"),
    [
        (lambda x: cp.pnorm(x, 3), "pnorm(rent, p=3)"),
        (lambda x: cp.sum_largest(x, 3), "sum_largest(rent, k=3)"),
        (lambda x: cp.sum(cp.huber(x, 0.2)), "huber(rent, M=0.2)"),
        (lambda x: -cp.geo_mean(x[:2], [1, 3]), "p=[1, 3]"),
    ],
)
def test_an_atom_shows_its_settings(model, atom, shown):
    model.rsu.add_cost("term", lambda v: atom(v.rent))
    assert shown in str(model)
