"""SCIP, as a program of its own, which can be killed. It imports nothing of the package.

It reads each problem from standard input, and writes the answer to standard output. A formula is
a number, or a tuple of an operator and its arguments; ("x", i) is variable i.
"""

import math
import os
import pickle
import signal
import sys
from contextlib import suppress
from typing import Any

import pyscipopt as scip


def built(formula: Any, x: list[Any]) -> Any:
    """As SCIP's expression."""
    match formula:
        case ("x", i):
            return x[i]
        case ("+", *terms):
            return sum(built(term, x) for term in terms)
        case ("*", *factors):
            return math.prod(built(factor, x) for factor in factors)
        case ("**", base, exponent):  # SCIP's own power, which is not multiplied out
            return scip.scip.buildGenExprObj(built(base, x)) ** exponent
        case (function, argument):
            return {"exp": scip.exp, "log": scip.log, "abs": abs}[function](built(argument, x))
    return formula


def solved(problem: dict[str, Any]) -> tuple[float, list[float] | None]:
    """A bound on the first variable's maximum, and the best point that was found."""
    model = scip.Model()
    model.hideOutput()
    model.setParams(problem["settings"])
    ends = ([end if abs(end) < 1e19 else None for end in both] for both in problem["bounds"])
    x = [model.addVar(lb=low, ub=high) for low, high in ends]
    for formula, is_equality in problem["rows"]:
        room = built(formula, x)
        model.addCons(room == 0 if is_equality else room >= 0)
    for first, second in problem["pairs"]:
        model.addConsSOS1([x[first], x[second]])
    model.setObjective(x[0], "maximize")
    if problem["start"]:
        start = model.createSol()
        for variable, value in zip(x, problem["start"], strict=True):
            model.setSolVal(start, variable, value)
        model.addSol(start)  # which SCIP checks
    model.optimize()
    best = [model.getVal(variable) for variable in x] if model.getNSols() else None
    bound = model.getDualbound()
    return math.copysign(math.inf, bound) if abs(bound) >= 1e19 else bound, best


def serve() -> None:
    """Until standard input ends. Whatever SCIP prints is lost."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)
        while True:
            pickle.dump(solved(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    serve()
