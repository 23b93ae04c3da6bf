"""Scenario files."""

import json
from pathlib import Path

import pytest
import tomli_w

import vfec_cvx as vf
from vfec_cvx.scenario import loading

SCENARIO = vf.Scenario.from_dict(vf.paper_scenario(3).to_dict() | {"name": "Café"})
WRITERS = {"s.toml": tomli_w.dumps, "s.json": lambda s: json.dumps(s, ensure_ascii=False, indent=1)}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings_and_line_ends(name, newline, encoding):
    Path(name).write_text(WRITERS[name](SCENARIO.to_dict()), encoding, newline=newline)
    assert vf.load(name) == SCENARIO


@pytest.mark.parametrize("name", WRITERS)
def test_a_code_page_is_read_unless_its_letters_are_in_doubt(name):
    Path(name).write_text(WRITERS[name](SCENARIO.to_dict()), "cp1252")
    assert vf.load(name) == SCENARIO
    Path(name).write_text(WRITERS[name](SCENARIO.to_dict() | {"name": "Plzeň"}), "cp1250")
    with pytest.raises(vf.ScenarioError, match="Save it as UTF-8"):
        vf.load(name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("s.toml", "", "is empty"),
        ("s.toml", "[server]\ncapacity = 300 GHz", "line 2.*Quote a unit"),
        ("s.toml", "[server]\ncapacity = 1,5", "decimal point"),
        ("s.toml", "name = “mine”", "straight quotes"),
        ("s.toml", '[users]\ntable = "C:\\data\\tasks.csv"', "forward slashes"),
        ("s.toml", "seed\u00a0= 1", "only looks plain"),
        ("s.toml", "seed = 1", r"\[users\] is missing"),
        ("s.toml", "seed = 0x" + "f" * 5000, "over 1,000 digits"),
        ("s.toml", "a = " + "[" * 100_000, "nested"),
        ("s.toml", "a" + ".a" * 100_000 + " = 1", "nested"),
        ("s.json", '{"a":' * 100_000, "nested"),
        ("s.json", '{"a":' * 20 + "1" + "}" * 20, "nested"),
        ("s.json", '{"seed": 1, "seed": 2}', "appears twice"),
        ("s.json", '{"seed": 1,}', "not valid JSON.*comma"),
        ("s.json", "[1]", "must hold a table"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_the_cause(name, content, cause):
    Path(name).write_text(content, "utf-8")
    with pytest.raises(vf.ScenarioError, match=f"{name}.*{cause}"):
        vf.load(name)


@pytest.mark.parametrize(
    ("path", "cause"), [("absent.toml", "Cannot read"), (".", "Cannot read"), ({}, "from_dict")]
)
def test_what_is_no_file(path, cause):
    with pytest.raises(vf.ScenarioError, match=cause):
        vf.load(path)


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr("vfec_cvx.files.read.documents.MAX_BYTES", 100)
    Path("s.toml").write_text(loading.starter_text())
    with pytest.raises(vf.ScenarioError, match="past the limit"):
        vf.load("s.toml")


def quoted(value):
    if isinstance(value, dict):
        return {key: quoted(item) for key, item in value.items()}
    return [quoted(item) for item in value] if isinstance(value, list) else str(value)


@pytest.mark.parametrize("name", WRITERS)
def test_numbers_and_truth_values_may_be_quoted(name):
    spec = loading.paper_spec() | {"seed": 3, "name": "7"}
    spec["users"] |= {"n": 2, "id": ["007", "1.50"], "enforce_deadline": True}
    Path(name).write_text(WRITERS[name](quoted(spec)))
    assert vf.load(name) == vf.Scenario.from_dict(spec)
    assert (vf.load(name).name, vf.load(name).users.id) == ("7", ("007", "1.50"))


def test_a_group_is_found_however_its_accents_are_stored():
    changes = {"fleet.group": "v\u00e9lo", "fleet.capacity": {"ve\u0301lo": 4}}
    assert SCENARIO.replace(changes).fleet.capacity == 4
