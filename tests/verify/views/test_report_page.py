import csv
import re

import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from oracles.cases import scenario

HOSTILE = "<script>alert(1)</script>[bold]"


def test_names_stay_text_in_a_page_that_needs_no_network(tmp_path):
    claim = vf.claim(HOSTILE)(lambda s: (False, HOSTILE))
    s = vf.Scenario.from_dict(scenario("price-hold").to_dict() | {"name": HOSTILE})
    report = vf.validate(s, claims=[claim])
    report.write_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, report._repr_html_(), report[HOSTILE]._repr_html_()):
        assert "<script" not in html
        assert "&lt;script&gt;" in html
    assert HOSTILE in repr(report)
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4
    assert all(text in page for text in ("cvxpy 1.", "objective 1e-06", "[server]"))


@pytest.mark.parametrize("changes", [{"users.data": 1000}, {"fleet.count": [0]}])
def test_an_empty_market_has_a_page_too(tmp_path, changes):
    vf.validate(scenario("thresholds", changes)).write_html(tmp_path / "report.html")
    assert "not applicable" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_csv_has_each_interval_at_full_precision(tmp_path):
    report = vf.validate(scenario("tight-0"))
    report.write_csv(tmp_path / "intervals.csv")
    rows = list(csv.DictReader((tmp_path / "intervals.csv").read_text().splitlines()))
    assert [float(row["c_high"]) for row in rows] == [row.c_high for row in report.intervals]
    assert [row["p1.utility"] for row in rows] == [
        str(row.p1["utility"]) if row.p1 else "" for row in report.intervals
    ]


@pytest.mark.parametrize("name", ["paper-0", "hold-up", "tight-1"])
def test_each_plotted_curve_peaks_at_its_marked_optimum(name):
    ax = Figure().subplots()
    assert vf.plot_prices(scenario(name), ax=ax) is ax
    true, true_optimum, paper, paper_optimum = (line.get_ydata() for line in ax.lines)
    assert max(true[true == true]) == pytest.approx(true_optimum[0], rel=1e-6)
    assert max(paper) == pytest.approx(paper_optimum[0], rel=1e-6)


@pytest.mark.slow
def test_a_page_shows_a_solutions_contract_and_both_solvers(tmp_path):
    def equal_shares(scenario, supply):
        freq = supply / scenario.fleet.count.sum()
        return {"freq": freq, "rent": scenario.fleet.energy_cost * freq**2 / scenario.fleet.stay[0]}

    solution, solvers = vf.Solution(contract=equal_shares), ["CLARABEL", "SCS"]
    report = vf.validate(vf.paper_scenario(3), solvers, solution=solution, only="solution-contract")
    report.write_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report["solution-contract"].verdict == "fails"
    assert all(text in page for text in ("Your contract", "same verdicts", "SCS"))
