"""Any text as LaTeX that prints it as typed, with no package and on every engine."""

import re

from pylatexenc.latexencode import RULE_REGEX, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

# pdfLaTeX stops at a letter that no package has set up, so it gets the letter's number instead.
FALLBACK = (
    r"\providecommand{\unicodetext}[2]"
    r"{\ifcsname Umathchar\endcsname#1\else{\scriptsize#2}\fi}%"
)
# pylatexenc spells Latin, Greek and the common signs without a package, but for a few letters.
_NEEDS_PACKAGE = "(?:[^ -žΆ-ώ–—‘’“”…′€⁰⁴-⁹⁻₀-₉−≤≥≠≈→∞∑√∈]|[«»¸ÐðÞþĄąĐđĘęĮįŉŊŋŲųΐ])+"


def _numbered(letters: re.Match[str]) -> str:
    numbers = " ".join(f"U+{ord(letter):04X}" for letter in letters[0])
    return rf"\unicodetext{{{letters[0]}}}{{{numbers}}}"


_OWN_SPELLINGS = [
    (re.compile(r"[][*`]|-(?=-)"), r"{\g<0>}"),  # these would join with what comes before or after
    (re.compile(r"\|"), r"\\textbar"),
    (re.compile('"'), r"\\texttt{\\char34}"),
    (re.compile("±"), r"$\\pm$"),
    (re.compile(_NEEDS_PACKAGE), _numbered),
]
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[UnicodeToLatexConversionRule(RULE_REGEX, _OWN_SPELLINGS), "defaults"]
)
DOLLAR = re.compile(r"(?<!\\)\$")  # one that starts or ends mathematics


def escape(text: str, has_math: bool = False) -> str:
    r"""`text` on one line. If the result has `\unicodetext`, it needs `FALLBACK` before it.

    If it `has_math`, it is read as Matplotlib would: $...$ is mathematics, and \$ a dollar sign.
    """
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    if not has_math:
        return _ENCODER.unicode_to_latex(line)
    return "".join(
        f"${part}$" if i % 2 else _ENCODER.unicode_to_latex(part.replace(r"\$", "$"))
        for i, part in enumerate(DOLLAR.split(line))
    )
