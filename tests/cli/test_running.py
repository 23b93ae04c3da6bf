"""Faults of the terminal and of the file system are messages, for every command."""

import io
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize("command", ["init 车.toml", "sweep --vary users.n=3 --out 车.csv"])
def test_a_name_that_the_terminal_cannot_show(command, encoding, vfec, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal)
        assert vfec(*command.split()).status == 0
    assert rb"\u8f66." in terminal.buffer.getvalue()
    assert Path(command.split()[-1]).exists()


@pytest.mark.parametrize(
    "command",
    ["solve loop", "fleet loop", "solve --extend loop", "solve --users-csv loop", "init loop"],
)
def test_a_loop_of_links(command, vfec):
    Path("loop").symlink_to("loop")
    run = vfec(*command.split())
    assert run.status == 2
    assert run.err.startswith(("Error: Cannot read loop: ", "Error: Cannot write loop: "))
    assert run.err.count("\n") == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_standard_output_on_a_full_disk():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "vfec_cvx", "solve", "--json"]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert run.stderr == "Error: [Errno 28] No space left on device.\n"
