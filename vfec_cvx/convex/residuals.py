"""What a solver's raw answer proves, by its own residuals."""

import math
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.basics.values import Array

READABLE = {"CLARABEL", "SCS", "ECOS", "ECOS_BB"}


class ConeAnswer(NamedTuple):
    """An answer to: minimise x'Px / 2 + c'x subject to Ax + s = b, with s in a cone."""

    blocks: list[tuple[Any, Array, Array, Array]]  # rows of A, b, s and the dual z
    c: Array
    p: Any
    x: Array

    @classmethod
    def of(cls, data: Any, raw: Any, solver: str) -> "ConeAnswer | None":
        """None for a solver whose raw answer we cannot read."""
        if solver not in READABLE:
            return None
        if solver == "CLARABEL":
            x, blocks = raw.x, [(data["A"], data["b"], np.array(raw.s), np.array(raw.z))]
        elif solver == "SCS":
            x, blocks = raw["x"], [(data["A"], data["b"], raw["s"], raw["y"])]
        else:
            x, blocks = raw["x"], [(data["G"], data["h"], raw["s"], raw["z"])]
            if data["A"] is not None:
                blocks.append((data["A"], data["b"], np.zeros_like(data["b"]), raw["y"]))
        return cls(blocks, data["c"], data.get("P"), np.asarray(x))

    def error_and_size(self) -> tuple[float, float]:
        """The duality gap plus what the residuals could add to it, and the objective's size."""
        x = self.x
        gradient = self.c if self.p is None else self.c + self.p @ x
        stationarity, gap, error = gradient, gradient @ x, 0.0
        for a, b, s, z in self.blocks:
            stationarity = stationarity + z @ a
            gap += b @ z
            error += np.abs(a @ x + s - b) @ np.abs(z)
        error += abs(gap) + np.abs(stationarity) @ np.maximum(np.abs(x), 1 / len(x))
        return float(error), max(1.0, abs(float(self.c @ x)))

    def proves_infeasible(self) -> bool:
        """Farkas: A'z = 0 and b'z < 0."""
        reach = -sum(b @ z for _, b, _, z in self.blocks)
        residual = np.abs(sum(z @ a for a, _, _, z in self.blocks)).max()
        return bool(0 < reach < math.inf and residual <= OBJECTIVE * reach)

    def proves_unbounded(self) -> bool:
        """A ray: Ax + s = 0 and c'x < 0."""
        residual = max(np.abs(a @ self.x + s).max() for a, _, s, _ in self.blocks)
        return bool(residual < -OBJECTIVE * (self.c @ self.x))
