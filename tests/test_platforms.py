"""Windows and macOS, as far as mocks can show."""

import errno
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from rich import console

from vfec_cvx.files.write import terminal
from vfec_cvx.files.write.tables import Table


@pytest.mark.parametrize("is_classic", [True, False])
def test_a_classic_console_gets_no_escape_codes(monkeypatch, capsys, is_classic):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(console, "detect_legacy_windows", lambda: is_classic)
    terminal.show([Table(["verdict"], [["holds"]])])
    assert ("\x1b" in capsys.readouterr().out) != is_classic


def test_a_pipe_that_windows_has_closed_ends_quietly(vfec, monkeypatch):
    def closed(blocks):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(terminal, "show", closed)
    assert vfec("solve") == (1, "", "")


@pytest.mark.parametrize(("machine", "version"), [("x86_64", "3.2.8"), ("arm64", "3.4.0")])
def test_each_mac_gets_an_scs_with_a_wheel(machine, version):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    needs = [x for x in map(Requirement, project["dependencies"]) if x.name == "scs"]
    assert [version in x.specifier for x in needs if x.marker.evaluate(mac)] == [True]


@pytest.mark.parametrize("name", ["p.pdf", "p.eps"])
def test_no_picture_has_type_3_fonts(vfec, name):
    assert vfec("solve", "--plot", name).status == 0
    content = Path(name).read_bytes()
    assert b"/Type3" not in content
    assert b"/FontType 3" not in content
