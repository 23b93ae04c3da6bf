"""Games in which one side is missing: every question still gets an answer."""

import pytest

import vfec_cvx as vf
from oracles.cases import tiny

CLOSED = vf.Solution(reply=lambda scenario, c: {"price": None})


def test_where_nobody_can_offload_a_closed_server_is_right_at_every_price():
    model = vf.Model(tiny([1, 2], 3, 1).replace({"users.data": 500}))
    model.server.add_cost("carbon", lambda v: v.energy)
    report = vf.validate(model, solution=CLOSED, only="solution-reply")
    assert report["solution-reply"].verdict == "holds"


@pytest.mark.slow
def test_a_game_without_vehicles_has_a_report_page(tmp_path):
    report = vf.validate(tiny([1, 2], 3, 1, count=[0, 0]))
    report.write_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Against the RSU" in page
    assert "The gap on each interval" not in page
