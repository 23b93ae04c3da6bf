"""Compiling with a real LaTeX, where there is one."""

import shutil
import subprocess

import pytest


def typeset(folder, body):
    """Fail unless `body` compiles in an article that loads only booktabs."""
    if not (shutil.which("pdflatex") and _run(["kpsewhich", "booktabs.sty"], folder).stdout):
        pytest.skip("needs pdflatex and booktabs")
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (folder / "paper.tex").write_text(f"{head}\n{body}\n\\end{{document}}\n", "utf-8")
    run = _run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"], folder)
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Missing character" not in (folder / "paper.log").read_text("latin-1")


def _run(command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="latin-1")
