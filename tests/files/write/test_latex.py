import math
import re

import pytest

from tests.typesetting import typeset
from vfec_cvx.files.write.latex import PAGE_LINES, latex
from vfec_cvx.files.write.tables import Table

AWKWARD = [
    "a_b & 5%",
    r"\input{x} #1 $ ^ ~",
    '[1] <a|b> "q" -- !`',
    "*",
    "line\nbreak\x00",
    "τ ≤ Δ²; Άλφα",
    "Zoë Łódź ğ ą Nguyễn",
    "公交 Автобус 👩‍🔧",
    "word " * 40,
]


def column(*values, digits=5):
    text = latex([Table(["x"], [[value] for value in values])], digits)
    return [row.removesuffix(r" \\") for row in text.split("\\midrule\n")[1].splitlines()[:-3]]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ((3249.97, 36.1565, -2.0, 3), ["3250.0", "36.2", "$-$2.0", "3.0"]),
        ((1000.0, 1 / 3), ["1000.00", "0.33"]),
        ((-2e12, -math.inf), [r"$-$2.0000$\times 10^{12}$", r"$-$$\infty$"]),
        ((0.5, 0.25, 1.0), ["0.50", "0.25", "1.00"]),
        ((6472.7771, 0.0258), ["6472.777", "0.026"]),
        ((289.123, -0.0, 2e-4), ["289.12", "0.00", r"2.0$\times 10^{-4}$"]),
        ((1.0, 1e-9), ["1.0000", r"1.0$\times 10^{-9}$"]),
        ((1e-28, 0.0), [r"1.0000$\times 10^{-28}$", "0"]),
        ((None, math.nan, math.inf, True, 12), ["--", "--", r"$\infty$", "yes", "12"]),
    ],
)
def test_a_column_has_even_digits(values, cells):
    assert column(*values) == cells


def test_an_accent_may_be_typed_apart_from_its_letter():
    assert column("Zoe\u0308") == column("Zoë") == ['Zo\\"e']


def test_headers_have_units():
    headers = ["rsu.price", "sold", "stay (min)", "server.energy_price", "extend.cost", "utility"]
    assert r"(per GHz) & (GHz) & (min) &  &  &  \\" in latex([Table(headers, [[1] * 6])])


def test_a_large_table_is_split_and_loses_no_cell():
    rows = [[f"row{i}", *(1000 * i + j + 0.5 for j in range(20))] for i in range(PAGE_LINES + 1)]
    text = latex([Table(["key", *["header"] * 20], rows)], digits=6)
    assert text.count(r"\toprule") == 2 * text.count("row0 &") > 2
    assert sorted(map(float, re.findall(r"\d+\.5", text))) == [x for row in rows for x in row[1:]]


@pytest.mark.slow
def test_any_text_compiles_and_stays_text(tmp_path):
    tables = [Table([text, "n"], [[text, 1], [text, 2]], text) for text in AWKWARD]
    text = latex([*AWKWARD, *tables])
    assert r"a\_b \& 5\% & 1 \\" in text
    assert r"\ensuremath{\tau} \ensuremath{\leq} \ensuremath{\Delta}" in text
    assert r"\unicodetext{公交}{U+516C U+4EA4}" in text
    letters = [["".join(map(chr, range(code, code + 4)))] for code in range(0, 0x2300, 4)]
    typeset(tmp_path, text + latex([Table(["letters"], letters)]))
