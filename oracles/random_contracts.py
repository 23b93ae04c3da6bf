"""Random screening problems in awkward units, each with a twin in units near 1."""

import warnings

import cvxpy as cp
import numpy as np

import vfec_cvx as vf
from oracles.cases import contract

KINDS = ("textbook", "linear cost", "concave money", "two goods", "selling", "unordered")


def random_case(seed):
    """In the form of the known cases. The kinds take turns."""
    rng = np.random.default_rng([20, seed])
    kind, size = KINDS[seed % len(KINDS)], int(rng.choice([1, 2, 3, 4, 6, 9, 25]))

    def spread(low=0.5, high=3.0):
        return np.sort(rng.uniform(low, high, size))

    ones, count = np.ones(size), 10 ** rng.uniform(-1, 1, size)
    cost = ["work", -1, 1 if kind == "linear cost" else rng.choice([1.5, 2, 3]), spread()[::-1]]
    pay = ["pay", 1, rng.choice([0.5, 0.8]) if kind == "concave money" else 1, ones]
    terms, principal = [cost, pay], [["work", rng.uniform(2, 9), 0.5], ["pay", -1, 1]]
    if kind == "two goods":
        terms.append(["data", -1, 2, rng.uniform(0.5, 3, size)])
        principal.append(["data", rng.uniform(1, 5), rng.choice([0.5, 1])])
    elif kind == "selling":
        terms = [["work", 1, 0.5, spread()], ["pay", -1, 1, ones]]
        principal = [["work", -rng.uniform(0.2, 2), rng.choice([1, 2])], ["pay", 1, 1]]
    elif kind == "unordered":
        cost[3], pay[3] = rng.uniform(0.5, 3, (2, size))
    case = {"kind": kind, "count": count, "terms": terms, "principal": principal}
    if kind == "textbook":
        return case
    if rng.random() < 0.25:
        case["group"] = rng.integers(2, size=size).astype(str).tolist()
    if rng.random() < 0.25 and kind != "selling":
        case["outside"] = rng.uniform(0, 0.5, size)
    elif rng.random() < 0.25 and kind != "selling":
        case["budget"] = ["pay", count.sum() * rng.uniform(0.1, 1)]
    if rng.random() < 0.2:
        case["may_take"] = np.tri(size, dtype=bool)
        case["caps"] = ["work", spread(0.2, 1.5)]
    elif rng.random() < 0.2 and size > 2:
        count[rng.integers(size)] = 0
    return case


def rescaled(case, seed):
    """The same problem in other units, and the factor by which its value grows."""
    rng = np.random.default_rng([200, seed])
    utility, people, money, *sizes = 10 ** rng.uniform(-4, 4, 6)
    unit = dict(zip(("work", "pay", "data"), sizes, strict=True))
    new = case | {"count": case["count"] * people}
    new["terms"] = [[x, s, e, w * utility / unit[x] ** e] for x, s, e, w in case["terms"]]
    new["principal"] = [[x, a * money / unit[x] ** e, e] for x, a, e in case["principal"]]
    if "outside" in case:
        new["outside"] = case["outside"] * utility
    if "budget" in case:
        new["budget"] = ["pay", case["budget"][1] * people * unit["pay"]]
    if "caps" in case:
        new["caps"] = ["work", case["caps"][1] * unit["work"]]
    return new, people * money


def allowed(case):
    size = len(case["count"])
    group = np.array(case.get("group", [""] * size))
    return (group[:, None] == group) & case.get("may_take", True)


def plain_value(case):
    """By CVXPY alone, with every constraint in one matrix. None if it has no answer."""
    size, count = len(case["count"]), case["count"]
    items = {term[0]: cp.Variable(size, nonneg=True) for term in case["terms"]}
    levels = cp.Variable((len(case["terms"]), size))
    table = np.column_stack([term[3] for term in case["terms"]]) @ levels
    own = cp.reshape(cp.diag(table), (size, 1), order="F")
    rows = [levels[i] <= s * items[x] ** e for i, (x, s, e, _) in enumerate(case["terms"])]
    rows += [own[:, 0] >= case.get("outside", 0), cp.multiply(allowed(case), own - table) >= 0]
    rows += [count @ items["pay"] <= case["budget"][1]] if "budget" in case else []
    rows += [items["work"] <= case["caps"][1]] if "caps" in case else []
    value = sum(count @ (a * items[x] ** e) for x, a, e in case["principal"])
    problem = cp.Problem(cp.Maximize(value), rows)
    with warnings.catch_warnings(action="ignore"):
        problem.solve("CLARABEL")
    return problem.value if problem.status == cp.OPTIMAL else None


def breach(case, items):
    """The worst of IR and IC, from the terms, relative to their size."""
    parts = [s * np.outer(w, items[x] ** e) for x, s, e, w in case["terms"]]
    table, size = sum(parts), np.abs(parts).max(axis=(0, 2))
    best = np.maximum(np.where(allowed(case), table, -np.inf).max(axis=1), case.get("outside", 0))
    return np.max((best - table.diagonal()) / np.maximum(size, 1e-300))


def textbook_menu(case):
    """Each type's first-order condition, with the rents that downward IC gives. It never pools."""
    (_, _, e, k), (*_, money) = case["terms"]
    (_, gain, _), (_, price, _) = case["principal"]
    count, k = case["count"], k / money
    above = count[::-1].cumsum()[::-1] - count
    virtual = k - np.diff(k, append=k[-1]) * above / count
    work = (gain / (-2 * price * e * virtual)) ** (1 / (e - 0.5))
    return {"work": work, "pay": np.cumsum(k * np.diff(work**e, prepend=0))}


def faults(seed, solver=None):
    """What is wrong with the menu of one random problem, and with the verdicts on it."""
    base = random_case(seed)
    case, factor = rescaled(base, seed)
    problem, found = contract(case), []
    menu, value = problem.solve(solver), plain_value(base)
    if not breach(case, menu.items) <= 1e-7:
        found.append(f"IR or IC is broken by {breach(case, menu.items):.2g}")
    stated = sum(case["count"] @ (a * menu.items[x] ** e) for x, a, e in case["principal"])
    for other in [stated, *([] if value is None else [value * factor])]:
        if not abs(menu.value - other) <= 1e-6 * max(abs(other), factor * base["count"].sum()):
            found.append(f"the value is {menu.value!r}, not {other!r}")
    if case["kind"] == "textbook":
        formula = textbook_menu(case)
        fall = np.max(1 - formula["work"][1:] / formula["work"][:-1], initial=-1)
        report = vf.validate(problem, solver, solution=vf.Solution(menu=lambda _: formula))
        verdict = "fails" if fall > 0 else "holds"
        expected = dict.fromkeys(("monotone", "lowest-ir", "local-ic"), "holds")
        expected |= dict.fromkeys(("solution-menu", "no-pooling") * int(abs(fall) > 1e-2), verdict)
        found += [f"{x}: {report[x].verdict}" for x in expected if report[x].verdict != expected[x]]
        found += report.problems
        if abs(fall) > 1e-2 and bool(menu.pooled) != (fall > 0):
            found.append(f"it pools {menu.pooled}")
    return found
