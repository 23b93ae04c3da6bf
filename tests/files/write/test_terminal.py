import pytest

from vfec_cvx.files.write.tables import Table
from vfec_cvx.files.write.terminal import render


@pytest.mark.parametrize("width", [120, 64, 30])
def test_numbers_never_break_across_lines(width):
    numbers = [1234.5678 / 7**i for i in range(7)]
    table = Table(["", *["a long header"] * 7], [["row", *numbers]])
    name, *cells = render([table], width).splitlines()[-1].split()
    assert name == "row"
    assert [float(cell) for cell in cells] == pytest.approx(numbers, rel=1e-3)


def test_only_the_last_text_wraps():
    lines = render([Table(["claim", "reason"], [["theorem-1", "word " * 20]])], 40).splitlines()
    assert max(map(len, lines)) <= 40
    assert (lines[1].split()[0], "".join(lines).count("word")) == ("theorem-1", 20)
