"""Two promises to users: their programs keep running, and their files keep loading."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf
from tests.released.release import INPUTS, MODELS, PRINTED, SAVED, SWEEPS

HERE = Path(__file__).parent
RELEASES = ("abccdd3", "a96d887", "8cb3b11")


def written(names):
    """Run a test on each of these files, from each release that wrote one."""
    pairs = [(x, name) for x in RELEASES for name in names if (HERE / x / name).exists()]
    return pytest.mark.parametrize(("release", "name"), pairs, indirect=["release"])


@pytest.fixture(autouse=True)
def release(request, tmp_path, monkeypatch):
    shutil.copytree(HERE / getattr(request, "param", RELEASES[-1]), tmp_path, dirs_exist_ok=True)
    for name in INPUTS:
        shutil.copy(HERE / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def stored(name):
    return json.loads(Path(name).read_text())


def leaves(value, path=()):
    """Each plain value of a JSON document, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {p: leaf for key, item in items for p, leaf in leaves(item, (*path, key)).items()}


def field_names(document):
    """Every field, whichever item of a list has it."""
    paths = [[key for key in path if isinstance(key, str)] for path in leaves(document)]
    return {".".join(path[: i + 1]) for path in paths for i in range(len(path))}


def test_a_scenario_is_solved_exactly_by_default():
    lot = vf.load("lot.toml")
    assert vf.solve(lot).method == "exact"
    assert vf.respond(lot, 10).to_dict() == vf.respond(lot, 10, "exact").to_dict()


@written(["lot.json"])
def test_scenarios_load_and_are_written_as_before(name):
    assert vf.load("lot.toml") == vf.load(name)
    assert vf.load("lot.toml").to_dict() == stored(name)
    assert vf.load("starter.toml").users == vf.paper_scenario().users


@written(PRINTED)
def test_commands_print_the_same_fields_and_answers(name, vfec):
    old, new = stored(name), json.loads(vfec(*PRINTED[name].split()).out)
    assert field_names(old) <= field_names(new)
    if name == "validate.json":
        verdicts = {claim["id"]: claim["verdict"] for claim in new["claims"]}
        assert all(verdicts[claim["id"]] == claim["verdict"] for claim in old["claims"])
    elif name == "solve-cvxpy.json":
        assert new["rsu"]["utility"] == pytest.approx(old["rsu"]["utility"], rel=1e-4)  # its gap
    else:
        new = leaves(new)
        for path, value in leaves(old).items():
            assert new[path] == (pytest.approx(value, 1e-9) if type(value) is float else value), (
                path
            )


@written(["solve-exact.json", "solve-cvxpy.json"])
def test_a_printed_result_is_still_an_outcome_and_a_contract(name, vfec):
    saved = stored(name)
    assert vf.audit(vf.load("lot.toml"), saved).ok
    slot = vfec("solve", "lot.toml", "--contract", name, "--json")
    assert json.loads(slot.out)["rsu"]["utility"] == pytest.approx(
        saved["rsu"]["utility"], rel=1e-4
    )


@written([*SAVED, *MODELS, "saved-reply.json"])
@pytest.mark.filterwarnings("error")
def test_a_saved_result_opens_whole(name, vfec):
    vf.load_result(name).save("again.json")
    old, new = stored(name), stored("again.json")
    del old["checksum"]  # which covers any field that has been added since
    if name == "saved-no-fleet.json":
        del old["scenario"]["fleet"]  # of no vehicles, which stood for a game without one
    assert leaves(old).items() <= leaves(new).items()
    assert vfec("show", name).status == 0


@written([name for name in PRINTED if name != "fleet.json"])
def test_a_printed_result_opens_whole(name, vfec):
    assert leaves(stored(name)).items() <= leaves(vf.load_result(name).to_dict()).items()
    assert vfec("show", name).status == 0


@written(SAVED)
def test_commands_save_the_same_fields_and_answers(name, vfec):
    vfec(*SAVED[name].split(), "--save", "new.json")
    assert field_names(stored(name)) <= field_names(stored("new.json"))
    old, new = (leaves(stored(file)["result"]) for file in (name, "new.json"))
    headlines = [("utility",), ("rsu", "utility"), ("equilibrium", "optimum", "rsu")]
    (utility,) = (path for path in headlines if path in old)
    assert new[utility] == pytest.approx(old[utility], rel=1e-4)
    assert all(new[x] == old[x] for x in old if (x[0], x[-1]) == ("claims", "verdict"))


@written(SWEEPS)
def test_a_sweep_opens_and_is_not_resumed(name, vfec):
    whole = Path(name).read_bytes().rpartition(b"\n")[0] + b"\n"  # without the row that was cut off
    Path(name).write_bytes(whole)
    assert vfec("show", name, "--latex", "runs.tex").status == 0
    assert "tabular" in vf.sweep_to_latex(pd.read_csv(name))
    run = vfec(*SWEEPS[name].split(), "--jobs", 1, "--out", name)
    assert (run.status, "another release" in run.err) == (2, True)
    assert Path(name).read_bytes() == whole


@written(["saved-no-fleet.json"])
def test_an_old_game_without_a_fleet_shows_no_bounds_on_an_rsu(name, vfec):
    shown = vfec("show", name).out
    assert "\nserver " in shown
    assert "\nRSU " not in shown
    assert "lies in" not in shown
