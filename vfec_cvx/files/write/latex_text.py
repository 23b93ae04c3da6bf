"""Any text as LaTeX that prints it as typed, with no package and on every engine."""

import re
import unicodedata
from itertools import groupby

# pdfLaTeX stops at a letter that no package has set up, so it gets the letter's number instead.
FALLBACK = (
    r"\providecommand{\unicodetext}[2]"
    r"{\ifcsname Umathchar\endcsname#1\else{\scriptsize#2}\fi}%"
)
_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"}
_SIGNS |= {sign: f"{{{sign}}}" for sign in "[]*`"}  # these mean something after \\, ! or ?
_SIGNS |= {"‘": "{`}", "’": "'", "“": "{``}", "”": "''", "−": "$-$"}
_SIGNS |= {'"': r"\texttt{\char34}", "°": r"$^\circ$", "′": "$'$", "µ": r"$\mu$"}
_WORDS = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"}
_WORDS |= {"<": "textless", ">": "textgreater", "…": "ldots", "€": "texteuro", "£": "pounds"}
_WORDS |= {"–": "textendash", "—": "textemdash"}
_WORDS |= {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l"}
_WORDS |= {"Ł": "L", "ı": "i", "§": "S", "¿": "textquestiondown", "¡": "textexclamdown"}
_MATHS = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "±": "pm", "×": "times", "·": "cdot"}
_MATHS |= {"→": "to", "∞": "infty", "∑": "Sigma", "√": "surd", "∈": "in", "ς": "varsigma"}
_MATHS |= {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_MATHS |= {letter: _MATHS[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_SPELLINGS = _SIGNS | {sign: f"\\{word}{{}}" for sign, word in _WORDS.items()}
_SPELLINGS |= {sign: f"$\\{word}$" for sign, word in _MATHS.items()}
_SPELLINGS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", [*"ABEZHIKMNOPTX", "$o$"], strict=True))
_SPELLINGS |= {sign: f"$^{{{x}}}$" for sign, x in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
_SPELLINGS |= {sign: f"$_{x}$" for x, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308", "`'^~=u.\"", strict=True),
    **dict(zip("\u030a\u030b\u030c\u0323\u0326\u0327", "rHvdcc", strict=True)),
)


def escape(text: str) -> str:
    """`text` on one line. If the result has `\\unicodetext`, it needs `FALLBACK` before it."""
    text = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text))
    parts = []
    for is_known, run in groupby(" ".join(text.split()), lambda letter: bool(_spelt(letter))):
        letters = "".join(run)
        if is_known:
            parts.append("".join(_spelt(x) for x in letters))
        else:
            numbers = " ".join(f"U+{ord(letter):04X}" for letter in letters)
            parts.append(rf"\unicodetext{{{letters}}}{{{numbers}}}")
    return re.sub("-(?=-)", "-{}", "".join(parts))


def _spelt(letter: str) -> str:
    """The letter in plain LaTeX; nothing if there is no such spelling."""
    if letter.isascii() or letter in _SPELLINGS:
        return _SPELLINGS.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if not (parts[1:] in _ACCENTS and (base := _spelt(parts[0]))):
        return ""
    if base.startswith("$"):  # Greek
        return rf"$\acute{{{base[1:-1]}}}$" if parts[1:] == "\u0301" else ""
    return f"\\{_ACCENTS[parts[1:]]}{{{base}}}"
