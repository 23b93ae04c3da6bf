import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import vfec_cvx as vf


@pytest.fixture(scope="module")
def runs():
    vary = {"server.capacity": [300, 1], "users.n": [3, 6, 9]}
    return vf.sweep(None, vary, seeds=4, methods=["exact", "server-alone"])


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_lines_are_means_and_bands_are_their_intervals(runs, ax):
    assert vf.plot_sweep(runs, "server.utility", "users.n", ax=ax) is ax
    chosen = runs[(runs["server.capacity"] == 300) & (runs["method"] == "exact")]
    values = chosen.pivot(index="seed", columns="users.n", values="server.utility")
    assert ax.lines[0].get_xydata() == pytest.approx(np.c_[[3, 6, 9], values.mean()])
    band = ax.collections[0].get_paths()[0].vertices
    interval = stats.ttest_1samp(values[9], 0).confidence_interval()
    assert np.unique(band[band[:, 0] == 9, 1]) == pytest.approx(list(interval))
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 4
    capacities = [f"server capacity = {value} GHz" for value in (300, 1)]
    assert legend(ax) == ["True equilibrium", "Server alone", *capacities]


def test_without_other_fields_each_method_has_a_colour(runs, ax):
    vf.plot_sweep(runs[runs["users.n"] == 3], ax=ax)
    assert ax.get_xlabel() == "Server capacity (GHz)"
    assert legend(ax) == ["True equilibrium", "Server alone"]
    assert len({line.get_color() for line in ax.lines}) == 2


def test_a_band_stays_within_what_the_measure_can_be(ax):
    runs = pd.DataFrame({"extend.price_cap": [1] * 3 + [2] * 3, "seed": [0, 1, 2] * 2})
    served = np.array([10, 10, 9, 0, 0, 1])
    runs = runs.assign(
        method="cvxpy", status="ok", **{"users.served": served, "users.share": served / 10}
    )
    band = vf.plot_sweep(runs, "users.served", ax=ax).collections[0].get_paths()[0].vertices
    assert (band[:, 1].min(), band[:, 1].max()) == pytest.approx((0, 10))
    assert ax.get_xlabel() == "price_cap"


def test_a_general_field_is_labelled_in_words(ax):
    runs = vf.sweep(
        vf.paper_scenario(2), {"fleet.energy_exponent": [2, 3], "users.alpha": [0.5, 1]}
    )
    assert (
        vf.plot_sweep(runs, "welfare", ax=ax).get_xlabel().startswith("Vehicles' energy exponent")
    )
    assert r"$\alpha$ = 0.5" in legend(ax)


def test_a_file_with_values_that_are_not_numbers(tmp_path, ax):
    vf.sweep(None, {"users.deadline": [{"uniform": [1, 2]}, 1]}, seeds=2, out=tmp_path / "a.csv")
    vf.plot_sweep(pd.read_csv(tmp_path / "a.csv"), ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ['{"uniform": [1, 2]}', "1"]


@pytest.mark.parametrize(("values", "scale"), [("1:1000:x10", "log"), ("1:1001:250", "linear")])
def test_geometric_values_get_a_logarithmic_axis(values, scale, ax):
    runs = vf.sweep(None, {"server.capacity": values, "users.n": 2})
    assert vf.plot_sweep(runs, ax=ax).get_xscale() == scale


def test_bad_arguments(runs, ax):
    for arguments, message in [
        (["runs.csv"], "needs the DataFrame"),
        ([runs, "rsu.utilty"], "Did you mean 'rsu.utility'"),
        ([runs, "cost", "seed"], "Unknown varied field"),
        ([runs, "cost", ["users.n"]], "Unknown varied field"),
        ([runs, "users.n"], "is a varied field"),
        ([runs[:1]], "nothing to plot along"),
        ([runs.assign(status="failed")], "No usable run"),
        ([runs.assign(**{"users.n": range(len(runs))})], "96 lines"),
    ]:
        with pytest.raises(vf.ScenarioError, match=message):
            vf.plot_sweep(*arguments, ax=ax)
    with pytest.raises(vf.ScenarioError, match="Did you mean 'rsu-utility'"):
        vf.plot_figure("rsu_utility", {}, ax=ax)
    with pytest.raises(vf.ScenarioError, match="not the data of the figure"):
        vf.plot_figure("rsu-utility", runs, ax=ax)


def test_a_table_needs_numbers_and_shows_each_column_once(runs):
    assert vf.sweep_to_latex(runs, ["cost", "cost"]) == vf.sweep_to_latex(runs, "cost")
    for arguments, message in [
        ([runs.assign(status="failed")], "No usable run"),
        ([runs[:0]], "No usable run"),
        ([runs[runs["method"] == "server-alone"], "rsu.price"], "No usable run"),
        ([runs, []], "columns is empty"),
        ([runs, 5], "Unknown column"),
    ]:
        with pytest.raises(vf.ScenarioError, match=message):
            vf.sweep_to_latex(*arguments)
