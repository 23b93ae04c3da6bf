"""A problem is fixed when it is stated, and so is its result."""

import copy
import pickle
import sys
import types

import cloudpickle
import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from tests.faults.inputs import HIRE_VALUE, USERS, four, hire, with_law

IDS, SCALE = ["a", "b", "c", "d"], [2.0, 4, 8, 16]


def stated_with(g):
    """Each kind of function, with g bound for good."""
    return next(in_a_loop([g]))


def in_a_loop(values):
    for g in values:
        capped, vehicles = vf.Model(four()), vf.Model(four())
        capped.server.add_constraint("cap", lambda v: v.price <= 5 * g)  # noqa: B023
        vehicles.vehicles.cost = lambda f: g * f**2  # noqa: B023
        law = vf.Utility(lambda v: 10 * g * v.freq, least=2, most=2, local=0)  # noqa: B023
        problem = vf.Screening([6, 5, 4])
        problem.add_term("work", lambda x: -(x**2) * 2 / g, weight=[3, 2, 1])  # noqa: B023
        problem.add_term("pay", lambda x: x)
        problem.maximize(lambda v: v.count @ (2 * g * cp.sqrt(v.work) - v.pay))  # noqa: B023
        yield capped, vehicles, law, problem


def answers(capped, vehicles, law, problem):
    models = capped, vehicles, with_law(four(), law)
    return [*(model.solve().rsu.utility for model in models), problem.solve().value]


def test_what_is_made_in_a_loop_keeps_its_value():
    first, last = list(in_a_loop([2, 4]))
    found = answers(*first)
    assert found == pytest.approx(answers(*stated_with(2)))
    assert found[-1] == pytest.approx(HIRE_VALUE, rel=1e-5)
    assert not np.isclose(found, answers(*last), rtol=1e-3).any()


def test_the_data_of_a_law_is_copied():
    scale = np.array(SCALE)
    model = with_law(vf.paper_scenario(4), vf.utilities.exponential(scale))
    scale[:] = 1
    assert model.solve().rsu.utility == pytest.approx(26.2757, rel=1e-4)


def test_the_data_of_a_rule_is_copied():
    caps, settings = np.array([0.1, 0.2]), types.SimpleNamespace(share=1.0)
    model = vf.Model(four())
    model.rsu.add_constraint("caps", lambda v: v.freq <= settings.share * caps)
    before = model.solve().rsu.utility
    caps[:], settings.share = 1, 9
    assert model.solve().rsu.utility == before


def test_a_rule_that_reads_a_changed_file_or_module_is_refused(tmp_path, monkeypatch):
    config, file = types.ModuleType("my_config"), tmp_path / "cap.txt"
    monkeypatch.setitem(sys.modules, "my_config", config)
    config.CAP = 1000
    file.write_text("1000")
    models = vf.Model(four()), vf.Model(four())
    models[0].server.add_constraint("cap", lambda v: v.price <= config.CAP)
    models[1].server.add_constraint("cap", lambda v: v.price <= float(file.read_text()))
    free = pytest.approx(vf.solve(four()).server.price, rel=1e-3)
    assert [model.solve().server.price for model in models] == [free, free]
    config.CAP = 20
    file.write_text("20")
    for model in models:
        with pytest.raises(vf.ModelError, match=r"'cap' has other numbers.*cp\.Parameter"):
            model.solve()


def test_a_series_is_matched_to_the_users_ids():
    scenario = vf.paper_scenario(4).replace({"users.id": IDS})
    scale = pd.Series(SCALE, IDS)[::-1]
    for given in (scale, lambda v: scale):
        model = with_law(scenario, vf.utilities.exponential(given))
        assert model.solve().rsu.utility == pytest.approx(26.2757, rel=1e-4)
    most = with_law(scenario, vf.utilities.rational(most=scale)).respond(0.01).users.freq
    assert most == pytest.approx(
        with_law(scenario, vf.utilities.rational(SCALE)).respond(0.01).users.freq
    )
    fixed = vf.Utility(lambda v: 50 * v.freq, least=scale, most=scale, local=0)
    assert with_law(scenario, fixed).respond(1).users.freq.tolist() == SCALE


def test_a_table_of_who_may_take_what_is_matched_by_its_labels():
    names = ["low", "mid", "high"]
    table = pd.DataFrame(np.tri(3, dtype=bool), names, names)
    problem = hire(pd.Series([6, 5, 4], names), may_take=table.iloc[::-1, [1, 2, 0]])
    assert problem.may_take.tolist() == table.to_numpy().tolist()


def test_the_first_series_names_the_types():
    problem = hire(cost=pd.Series({"low": 3, "mid": 2, "high": 1}))
    problem.add_term("pay", lambda x: x, weight=pd.Series({"high": 2, "low": 0, "mid": 1}))
    assert problem.weight["pay 2"].tolist() == [0, 1, 2]
    numbered = hire(pd.Series([5, 4, 6], [1, 2, 0]), pd.Series([3, 2, 1]))
    assert numbered.solve().value == pytest.approx(HIRE_VALUE, rel=1e-5)


SHUFFLED = pd.Series([2.0, 3, 4, 1], [1, 2, 3, 0])


@pytest.mark.parametrize(
    "state",
    [
        lambda: with_law(four(), vf.utilities.exponential(SHUFFLED)),
        lambda: with_law(four(), vf.utilities.exponential(pd.Series(SCALE, IDS))),
        lambda: four(users__local_freq=SHUFFLED),
        lambda: hire(cost=pd.Series([2, 1, 3], [1, 2, 0])),
        lambda: vf.Model(four()).rsu.add_constraint("cap", lambda v: v.freq <= SHUFFLED[-2:]),
        lambda: vf.outcome(four(), rsu_price=1, server_price=1, user_freq=SHUFFLED),
    ],
)
def test_labels_that_match_nothing_are_refused(state):
    with pytest.raises(vf.ScenarioError, match=r"to_numpy"):
        state()


def test_the_columns_of_one_sorted_table_keep_its_order():
    table = pd.DataFrame(USERS).sort_values("deadline", ascending=False)
    scenario = vf.Scenario.from_dict(four().to_dict() | {"users": dict(table.items())})
    assert scenario.users.deadline.tolist() == [4, 3, 2, 1]


def test_no_cache_outlives_a_change_of_a_parameter():
    a = cp.Parameter(nonneg=True, value=10)
    law = vf.Utility(lambda v: cp.minimum(a * v.freq, 45), least=2, most=2, local=0)
    model = with_law(four(), law)
    model.solve()
    a.value = 20
    assert model.solve().rsu.utility == pytest.approx(155.81, rel=1e-4)


@pytest.mark.parametrize("as_argument", [lambda x: x, lambda x: lambda v: x.value])
def test_a_parameter_varies_a_ready_made_law(as_argument):
    scale = cp.Parameter(4, value=np.ones(4))
    model = with_law(vf.paper_scenario(4), vf.utilities.exponential(as_argument(scale)))
    model.solve()
    scale.value = np.array(SCALE)
    assert model.solve().rsu.utility == pytest.approx(26.2757, rel=1e-4)


@pytest.mark.slow
def test_a_report_is_drawn_with_the_values_that_it_was_made_with(tmp_path):
    cap, model = cp.Parameter(value=12.0), vf.Model(four())
    model.server.add_constraint("cap", lambda v: v.price <= cap)
    report = vf.validate(model, only="lemma-8")
    report.write_html(tmp_path / "before.html")
    cap.value = 9.0
    report.write_html(tmp_path / "after.html")
    assert (tmp_path / "before.html").read_bytes() == (tmp_path / "after.html").read_bytes()
    assert cap.value == 9


def test_a_parameter_as_a_weight_is_refused():
    with pytest.raises(vf.ScenarioError, match=r"weight of 'work'.*cp\.Parameter.*replace"):
        hire(cost=cp.Parameter(3, value=[3, 2, 1]))


@pytest.mark.parametrize("name", ["pricing", "utility", "server", "scenario", "count", "wieght"])
def test_an_unknown_attribute_cannot_be_set(name):
    model = vf.Model(four())
    for target in (model, model.rsu, model.vehicles, hire(), model.scenario.users):
        with pytest.raises(AttributeError):
            setattr(target, name, 1)


def test_a_weight_is_changed_only_by_replace():
    with pytest.raises(TypeError, match="replace"):
        hire().weight["work"] = [1, 1, 1]


def parts(value):
    yield value
    inside = (
        value.values()
        if isinstance(value, dict)
        else value
        if isinstance(value, list | tuple)
        else ()
    )
    if hasattr(value, "to_dict"):
        inside = [x for name, x in vars(value).items() if name[0] != "_"]
    for part in inside:
        yield from parts(part)


def test_results_are_immutable_all_the_way_down(tmp_path):
    model = vf.Model(four())
    model.server.add_cost("fee", lambda v: cp.sum(cp.Variable(2, nonneg=True)))
    menu = hire().solve()
    menu.save(tmp_path / "menu.json")
    results = [menu, vf.load_result(tmp_path / "menu.json"), pickle.loads(pickle.dumps(menu))]
    results += [model.solve(), vf.validate(four()), vf.true_intervals(four())]
    seen = [part for result in results for part in parts(result)]
    arrays = [part for part in seen if isinstance(part, np.ndarray)]
    assert arrays
    assert not any(array.flags.writeable for array in arrays)
    for part in (part for part in seen if isinstance(part, dict | list)):
        with pytest.raises(TypeError, match="read-only"):
            part.clear()
    with pytest.raises(ValueError, match="read-only"):
        menu.items["work"] *= 1000
    editable = copy.deepcopy(menu.items)
    editable["work"] = 0


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_a_model_keeps_its_law_when_it_is_pickled(dumps):
    model = with_law(four(), vf.utilities.all_or_nothing(2, [9, 9, 5, 5]))
    assert list(pickle.loads(dumps(model)).p4(1.0)) == list(model.p4(1.0)) == [2, 4]
