"""Names for the parts of a CVXPY expression, and the expression as text or as LaTeX."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.record import brief
from vfec_cvx.basics.tolerances import LONG_SUM
from vfec_cvx.basics.values import Index
from vfec_cvx.convex.internals import (
    Equality,
    Inequality,
    Negation,
    Product,
    Promotion,
    Quotient,
    Selection,
    Slice,
    Sum,
    key_of,
    written_settings,
)

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly each kind of expression binds


def named(name: str, value: Any) -> cp.Expression:
    """An expression or a constant that prints as its name."""
    return (value if isinstance(value, cp.Expression) else cp.Constant(value)).set_label(name)


class _NamedIndex(np.ndarray):
    label = ""


def named_index(name: str, indices: Index) -> Index:
    """An array of indices that prints as its name."""
    labelled = np.asarray(indices, np.intp).view(_NamedIndex)
    labelled.label = name
    return labelled


def power(base: cp.Expression, exponent: float) -> cp.Expression:
    """`cp.power`, without letting CVXPY round an exponent that is no simple fraction."""
    simple = abs(Fraction(exponent).limit_denominator(100) - exponent) < LONG_SUM
    return cp.power(base, exponent, approx=simple)


class Text:
    """Writes expressions as Python. It remembers the named ones that it met, to define them.

    CVXPY dissolves a sum in any larger sum, name and all. Those among the `quantities` are put
    together again.
    """

    times, entrywise, matmul = " * ", " * ", " @ "
    signs = ("<=", ">=", "==")
    brackets, root, entry = "(%s)", "sqrt(%s)", "%s[%s]"

    def __init__(self, quantities: Iterable[Any] = ()) -> None:
        self.met: dict[str, cp.Expression] = {}
        self.symbols_met: set[str] = set()  # variables and parameters
        self._sums = [x for x in quantities if isinstance(x, Sum) and x.label]

    def __call__(self, part: Any, within: int = SUM) -> str:
        """An expression or a constraint, in brackets if it binds less tightly than `within`."""
        if isinstance(part, Inequality | Equality):
            left, right = part.args
            sign = self.signs[2 if isinstance(part, Equality) else 0]
            # CVXPY turns `a >= b` round. The side with the player's quantity reads best first.
            if isinstance(part, Inequality) and _plainness(right) > _plainness(left):
                left, right, sign = right, left, self.signs[1]
            return f"{self(left)} {sign} {self(right)}"
        if isinstance(part, cp.Expression) and part.label:
            self.met.setdefault(part.label, part)
            return self.name(part.label)
        text, binds = self._written(part)
        return text if binds >= within else self.brackets % text

    def definitions(self, data: bool = False) -> list[tuple[str, str]]:
        """Each named quantity that was met, with what it stands for; with `data`, each number."""
        found: dict[str, str] = {}
        while waiting := [name for name in self.met if name not in found]:
            found |= {name: self._written(self.met[name])[0] for name in waiting}
        formulas = [name for name in found if self.met[name].args]
        numbers = [name for name in found if data and name not in formulas]
        return [(self.name(name), found[name]) for name in formulas + sorted(numbers)]

    def name(self, name: str) -> str:
        return name

    def words(self, text: str) -> str:
        return text

    def number(self, value: Any) -> str:
        return brief(value.toarray() if hasattr(value, "toarray") else np.asarray(value))

    def ratio(self, top: Any, bottom: Any) -> str:
        return f"{self(top, PRODUCT)} / {self(bottom, POWER)}"

    def raised(self, base: Any, exponent: float) -> str:
        text = _exponent(exponent)
        return f"{self(base, ATOM)}**{self.brackets % text if '/' in text else text}"

    def operator(self, function: str) -> str:
        return function

    def _written(self, part: Any) -> tuple[str, int]:
        if isinstance(part, cp.Constant):
            text = self.number(part.value)
            return text, SUM if text.startswith("-") else ATOM
        if not part.args:
            self.symbols_met.add(part.name())
            return self.name(part.name()), ATOM
        first = part.args[0]
        if isinstance(part, Promotion):
            return self(first, PRODUCT), PRODUCT if first.args else ATOM
        if isinstance(part, cp.reshape) and part.size == 1:  # as in a stack of numbers
            return self(first), SUM
        if isinstance(part, Sum):
            return " + ".join(map(self, self._terms(part))).replace("+ -", "- "), SUM
        if isinstance(part, Negation):
            return f"-{self(first, PRODUCT)}", SUM
        if isinstance(part, Quotient):
            return self.ratio(*part.args), PRODUCT
        if isinstance(part, Product):
            return self._product(part), PRODUCT
        if isinstance(part, cp.Power) and part.p.value is not None:
            if part.p.value == -1:
                return self.ratio(cp.Constant(1), first), PRODUCT
            if part.p.value == 0.5:
                return self.root % self(first), POWER
            return self.raised(first, float(part.p.value)), POWER
        if isinstance(part, Slice | Selection):
            key = self._key(key_of(part))
            return self.entry % (self(first, ATOM), key), ATOM
        function = type(part).__name__.removesuffix("Approx").lower()
        named_settings = [self._setting(*item) for item in written_settings(part).items()]
        arguments = ", ".join([*map(self, part.args), *named_settings])
        return self.operator(function) + self.brackets % arguments, ATOM

    def _setting(self, name: str, value: Any) -> str:
        if isinstance(value, cp.Expression):
            return f"{self.words(name)}={self(value)}"
        return self.words(f"{name}={brief(np.array(value, float) if _is_number(value) else value)}")

    def _terms(self, total: cp.Expression) -> list[cp.Expression]:
        terms = list(total.args)
        for known in self._sums:
            size, ids = len(known.args), [id(term) for term in known.args]
            for start in range(len(terms)):
                if known is not total and [id(x) for x in terms[start : start + size]] == ids:
                    terms[start : start + size] = [known]
        return terms

    def _product(self, product: cp.Expression) -> str:
        """With brackets wherever an entrywise product meets a matrix product."""
        if _is_matmul(product):
            return self.matmul.join(self(arg, POWER) for arg in product.args)
        sign = self.entrywise if all(map(_is_whole_vector, product.args)) else self.times
        return sign.join(self(arg, POWER if _is_matmul(arg) else PRODUCT) for arg in product.args)

    def _key(self, key: Any) -> str:
        if isinstance(key, tuple):
            return ", ".join(map(self._key, key))
        if isinstance(key, slice):
            ends = ["" if end is None else str(end) for end in (key.start, key.stop, key.step)]
            return ":".join(ends).removesuffix(":")
        label = getattr(key, "label", "")
        return self(named(label, np.asarray(key))) if label else brief(key)


class Latex(Text):
    """Writes expressions as mathematics, with `symbols` for the names that have one."""

    times, entrywise, matmul = r" \, ", r" \odot ", r" \cdot "
    signs = (r"\le", r"\ge", "=")
    brackets, root, entry = r"\left(%s\right)", r"\sqrt{%s}", "{%s}_{%s}"

    def __init__(self, symbols: Mapping[str, str], quantities: Iterable[Any] = ()) -> None:
        super().__init__(quantities)
        self._symbols = symbols

    def name(self, name: str) -> str:
        return self._symbols.get(name) or self.words(name)

    def words(self, text: str) -> str:
        """Any text, literally. MathJax and KaTeX agree on escapes only outside of \\text."""
        escapes = {c: rf"}}\{c}\text{{" for c in "_&%$#{}"} | {"\\": r"}\backslash\text{"}
        escapes |= {"^": r"}\hat{}\text{", "~": r"}\sim\text{", "\n": " "}
        escapes |= {"<": r"}\lt\text{", ">": r"}\gt\text{"}
        return text and rf"\text{{{text.translate(str.maketrans(escapes))}}}"

    def number(self, value: Any) -> str:
        text = super().number(value)
        if np.ndim(value) or hasattr(value, "toarray"):
            return self.words(text)
        digits, _, exponent = text.replace("inf", r"\infty").partition("e")
        return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits

    def ratio(self, top: Any, bottom: Any) -> str:
        return rf"\frac{{{self(top)}}}{{{self(bottom)}}}"

    def raised(self, base: Any, exponent: float) -> str:
        text = self(base, ATOM)
        if "^" in text and not text.startswith(r"\left("):
            text = self.brackets % text
        return f"{text}^{{{_exponent(exponent)}}}"

    def operator(self, function: str) -> str:
        return r"\operatorname{" + function.replace("_", r"\_") + "}"


def _plainness(side: cp.Expression) -> int:
    """0 for a constant, 1 for a formula, 2 for one quantity, and 3 for a total over the types."""
    if not side.variables():
        return -(not side.parameters())
    if side.label or not side.args:
        return 2
    if _is_matmul(side):
        return 3
    return _plainness(side.args[0]) if isinstance(side, Selection) else 1


def _is_number(value: Any) -> bool:
    """Whether it is a fraction or several, as CVXPY makes of exponents and weights."""
    return any(isinstance(item, Fraction) for item in np.ravel(np.array(value, object)))


def _is_matmul(part: cp.Expression) -> bool:
    part = part.args[0] if isinstance(part, Promotion) else part
    return isinstance(part, Product) and not isinstance(part, cp.multiply)


def _is_whole_vector(part: cp.Expression) -> bool:
    return part.ndim > 0 and not isinstance(part, Selection | Promotion)


def _exponent(value: float) -> str:
    """A decimal; or a fraction, such as 1/3, where that is exact and the decimal is not."""
    decimal, fraction = f"{value:g}", Fraction(value).limit_denominator(100)
    return str(fraction) if float(decimal) != value == float(fraction) else decimal
