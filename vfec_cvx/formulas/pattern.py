"""What a rule says, in a form that tells whether another reading of it says the same."""

import hashlib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.convex import internals

# Where a number may become a parameter, since CVXPY only computes with it.
ARITHMETIC = (
    internals.Sum | internals.Negation | internals.Promotion | internals.Quotient | cp.multiply
) | (internals.Inequality | internals.Equality)


def content_of(parts: Iterable[Any]) -> Hashable:
    """Equal for formulas that say the same, in any process. Plain data may stand among them."""
    return Pattern(parts, trusts_labels=False).content


class Pattern:
    """Some constraints or costs as a `form`, and the plain `numbers` that stand in it.

    If it `trusts_labels`, a labelled quantity stands for itself, and its formula is not read.
    """

    def __init__(self, parts: Iterable[Any], trusts_labels: bool = True) -> None:
        self._trusts_labels = trusts_labels
        self.numbers: list[cp.Constant] = []
        self._places: dict[int, int] = {}
        self.form = tuple(self._node(part, in_arithmetic=True) for part in parts)

    @property
    def content(self) -> Hashable:
        """Equal for rules that say the same."""
        return self.form, *(float(number.value) for number in self.numbers)

    def _node(self, part: Any, in_arithmetic: bool = False) -> Hashable:
        if not isinstance(part, cp.Expression | cp.Constraint):
            return self._data(np.asarray(part) if hasattr(part, "shape") else part)
        is_labelled = isinstance(part, cp.Expression) and part.label
        if self._trusts_labels and is_labelled and part.variables():
            return part.label, part.shape
        if isinstance(part, cp.Variable) or (isinstance(part, cp.Parameter) and part.value is None):
            name = re.sub(r"^(var|param)\d+$", "", part.name())  # CVXPY's own hold its number
            return self._place(part), name, part.shape, self._data(part.attributes)
        if isinstance(part, cp.Constant) and in_arithmetic and not part.shape:
            if id(part) not in self._places:
                self.numbers.append(part)
            return self._place(part), part.sign
        if isinstance(part, cp.Constant | cp.Parameter):
            return self._data(part.value)
        args = (self._node(arg, isinstance(part, ARITHMETIC)) for arg in part.args)
        settings = [part.f] if isinstance(part, cp.perspective) else internals.settings(part)
        return type(part).__name__, self._data(settings), *args

    def _place(self, leaf: Any) -> int:
        return self._places.setdefault(id(leaf), len(self._places))

    def _data(self, value: Any) -> Hashable:
        if isinstance(value, cp.Expression | cp.Constraint):
            return self._node(value)
        if isinstance(value, list | tuple | dict):
            return tuple(map(self._data, value.items() if isinstance(value, dict) else value))
        if isinstance(value, np.ndarray) or sparse.issparse(value):
            dense = value if isinstance(value, np.ndarray) else value.toarray()
            if dense.dtype == object:
                return self._data(dense.tolist())
            return dense.shape, hashlib.blake2b(dense.tobytes()).digest()
        return repr(value)
