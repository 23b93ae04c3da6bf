"""In a notebook, progress is one output that is drawn anew and then emptied."""

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

CELL = """
import time
from vfec_cvx.files.write.progress import progress_bar

with progress_bar(delay={delay}) as report:
    for done in range(2):
        report("<step>", done, 2)
        time.sleep(0.25)
"""


def test_a_notebook_gets_one_bar_and_keeps_nothing():
    drawn = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            if message["msg_type"].endswith("display_data"):
                drawn.append(message["content"]["data"]["text/html"])
            return super().process_message(message, *rest)

    cells = [nbformat.v4.new_code_cell(CELL.format(delay=delay)) for delay in (0, 60)]
    at_once, delayed = Client(nbformat.v4.new_notebook(cells=cells)).execute().cells
    bars = [f'<progress value="{done}" max="2"></progress> &lt;step&gt;' for done in range(2)]
    assert drawn == [*bars, ""]
    assert [output.data["text/html"] for output in at_once.outputs] == [""]
    assert delayed.outputs == []
