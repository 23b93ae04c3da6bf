"""Everything downstream of the methods follows a game that goes beyond the paper."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from oracles import brute_force
from vfec_cvx.market import payoffs
from vfec_cvx.verify.counterexamples.shrink import shrink

GENERAL = vf.paper_scenario(6).replace(
    {
        "users.alpha": 0.6,
        "server.energy_exponent": 3,
        "fleet.energy_exponent": 2.5,
        "fleet.stay": [0.5, 2, 1],
        "fleet.count": [30, 10, 2],
        "fleet.group": ["car", "car", "bus"],
        "fleet.capacity": [1, 1, 4],
        "fleet.capacitance": [0.01, 0.02, 0.005],
    }
)


def test_an_outcome_splits_the_demand_by_the_energy_law_and_the_audit_sees_a_worse_split():
    best = vf.solve(GENERAL)
    given = {"rsu_price": best.rsu.price, "server_price": best.server.price}
    given |= {"freq": best.contract.freq, "rent": best.contract.rent}
    assert vf.audit(GENERAL, vf.outcome(GENERAL, **given)).ok
    worse = vf.outcome(GENERAL, own=best.server.own * 1.2, **given)
    assert worse.server.energy == pytest.approx(0.01 * worse.server.own**3)
    assert any("The server could gain" in fault for fault in vf.audit(GENERAL, worse).faults)


def test_baselines_use_the_general_laws_and_say_why_the_paper_has_no_row():
    table, freq = vf.baselines(GENERAL), vf.solve(GENERAL).contract.freq
    assert "users.alpha" in table.loc["paper", "reason"]
    assert table["energy"].drop(["paper", "cloud"]).notna().all()
    assert table.loc["exact", "fleet.energy"] == pytest.approx([0.3, 0.2, 0.01] @ freq**2.5)
    weight, baseline, reserve = brute_force.users_of(GENERAL)
    price = table.loc["vehicles-alone", "rsu.price"]

    def profit(p):
        demand = (weight * p ** (-1 / 0.6) - baseline)[reserve >= p * (1 - 1e-12)].sum()
        return p * demand - brute_force.total_rent(GENERAL, demand)

    assert table.loc["vehicles-alone", "rsu.utility"] == pytest.approx(profit(price), rel=1e-6)
    assert max(map(profit, np.linspace(0.5 * price, reserve.max(), 20))) < profit(price) * 1.000001


def test_a_sweep_varies_the_new_fields():
    vary = {"users.alpha": "0.5:1:0.5", "fleet.capacity": "[1,1,2],{car=1,bus='4 GHz'}"}
    runs = vf.sweep(GENERAL, vary | {"fleet.vehicles": [21]}, jobs=1, progress=False)
    expected = [
        vf.solve(
            GENERAL.replace(
                {"users.alpha": alpha, "fleet.capacity": [1, 1, bus], "fleet.count": [15, 5, 1]}
            )
        )
        for alpha in (0.5, 1)
        for bus in (2, 4)
    ]
    assert runs["rsu.utility"].tolist() == pytest.approx([eq.rsu.utility for eq in expected])


def test_the_plot_has_no_curve_of_the_papers_and_peaks_at_the_optimum():
    lines = vf.plot_prices(GENERAL, ax=Figure().subplots()).lines
    assert not any("Paper" in line.get_label() for line in lines)
    assert np.nanmax(lines[0].get_ydata()) == pytest.approx(vf.solve(GENERAL).rsu.utility)


def test_the_command_shows_the_groups(vfec):
    Path("s.json").write_text(json.dumps(GENERAL.to_dict()))
    run = vfec("solve", "s.json", "--plot", "prices.png")
    assert run.status == 0
    assert ["3", "bus", "4", "0.3"] in [line.split()[:4] for line in run.out.splitlines()]
    assert vfec("solve", "s.json", "--method", "paper").status == 2


def test_shrinking_keeps_only_the_general_fields_that_matter():
    small = shrink(GENERAL, lambda s: s.users.alpha < 1 and np.ptp(s.fleet.energy_cost) > 0)
    assert payoffs.beyond_paper(small) == ["users.alpha", "fleet.capacitance"]
    assert (small.users.n, small.fleet.stay.size) == (1, 2)
