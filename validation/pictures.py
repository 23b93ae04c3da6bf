"""Draw the pictures of the manual's examples, and store the tutorial's outputs.

python validation/pictures.py
"""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import numpy as np
from matplotlib.figure import Figure
from nbclient import NotebookClient

import vfec_cvx as vf
from vfec_cvx.certify.search.branching import Search
from vfec_cvx.cli import app
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.files.write.style import PAPER, TRUE, finish
from vfec_cvx.verify.views import price_curves

DOCS = Path(__file__).parents[1].resolve() / "docs"
IMAGES = DOCS / "images"


def draw_search():
    """The certified search, early and late."""
    scenario = vf.paper_scenario(n_users=12)
    truth = price_curves.curves(scenario, vf.solve(scenario), None)
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    for ax, rounds in zip(figure.subplots(1, 2, sharey=True), (3, 5), strict=True):
        search, left = Search(vf.Model(scenario)._compiled()), iter(range(rounds - 1))

        def count(left=left):
            if next(left, None) is None:
                raise OutOfBudget

        try:
            search.start()
            search.run(1e-4, count)
        except OutOfBudget:
            label = "Ranges still open, with their ceilings"
            for *_, node in search._queue:
                while (tighter := search._tightened(node)) and tighter is not node:
                    node = tighter
                if tighter and node.ceiling > search.lower:
                    ends = np.clip(node.cell[:2], *truth.prices[[0, -1]])
                    ax.fill_between(ends, node.ceiling, fc="0.88", ec="0.45", lw=0.7, label=label)
                    label = None
        ax.plot(truth.prices, truth.values["True"]["utility"], c=TRUE, label="The truth, not known")
        ax.axhline(search.lower, c=PAPER, lw=1, ls="--", label="The best so far")
        ax.set(title=f"After {rounds} rounds", ylim=(0, 1.9 * truth.optima["True"].rsu.utility))
        ax.set_xlim(*truth.prices[[0, -1]])
        price_curves.log_price_axis(ax)
        finish(ax, price_curves.PRICE, "RSU utility").label_outer()
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    figure.savefig(IMAGES / "search.png", dpi=150)


def draw_examples():
    app(["gallery", "--out", "."], standalone_mode=False)
    for name in ("evaluation.md", "follow-up.md"):
        page, names = (DOCS / name).read_text(encoding="utf-8"), {}
        exec("\n".join(re.findall(r"^```python\n(.*?)^```$", page, re.M | re.S)), names)
    names["figure"].savefig("cloud.png")
    day = "--vary users.n=10,50,100,170,260 --weights 8,6,5,3,2"
    app(f"slots {day} --plot slots.png".split(), standalone_mode=False)
    for picture in Path().glob("*.png"):
        shutil.copy(picture, IMAGES)


def run_tutorial():
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, DOCS / "tutorial.ipynb")


with TemporaryDirectory() as folder, chdir(folder):
    draw_search()
    draw_examples()
    run_tutorial()
