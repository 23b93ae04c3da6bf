"""The nonlinear columns of a table: powers and logarithms of other columns."""

from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.values import Array, Index

ENTROPY = 1.0  # in place of an exponent


class Curves(NamedTuple):
    """Column `value` stands for bottom · |top / bottom|^exponent.

    Where the exponent is ENTROPY, it stands for top · ln(top / bottom).
    """

    value: Index
    top: Index
    bottom: Index
    exponent: Array

    @property
    def sense(self) -> Array:
        """1 for a convex curve, and −1 for a concave one."""
        return np.where((self.exponent > 0) & (self.exponent < 1), -1.0, 1.0)

    def mean(self, exponent: float) -> tuple[Index, Index, Index, float]:
        """The curves with this exponent as |a| ≤ b^w c^(1 − w): the columns a, b and c, and w."""
        value, top, bottom = (column[self.exponent == exponent] for column in self[:3])
        if exponent > 1:
            return top, value, bottom, 1 / exponent
        if exponent > 0:
            return value, top, bottom, exponent
        return bottom, value, top, 1 / (1 - exponent)

    def at(self, x: Array) -> Array:
        """The points `x`, one in each row, with the curves' columns computed from the others."""
        top, bottom, exponent = np.abs(x[:, self.top]), np.abs(x[:, self.bottom]), self.exponent
        ratio, filled = top / bottom, x.copy()
        value = np.where(exponent == ENTROPY, top * np.log(ratio), bottom * ratio**exponent)
        vanishes = (top == 0) & (exponent > 0) | (bottom == 0) & (exponent < 1)
        filled[:, self.value] = np.where(vanishes, 0.0, value)
        return filled

    def slopes(self, x: Array) -> tuple[Array, Array, Array]:
        """The derivatives by the top and by the bottom, and the second derivative by the top."""
        top, bottom, exponent = x[:, self.top], np.abs(x[:, self.bottom]), self.exponent
        ratio, is_entropy = np.abs(top) / bottom, exponent == ENTROPY
        of_power = np.copysign(ratio ** (exponent - 1), top) * exponent
        by_top = np.where(is_entropy, np.log(ratio) + 1, of_power)
        by_bottom = np.where(is_entropy, -1.0, 1 - exponent) * ratio**exponent
        bend = np.where(is_entropy, 1.0, exponent * (exponent - 1)) * ratio ** (exponent - 2)
        return by_top, by_bottom, bend / bottom
