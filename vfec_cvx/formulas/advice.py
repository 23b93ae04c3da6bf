"""What to write instead, when a rule fails or is not convex."""

from collections.abc import Iterator
from types import CodeType
from typing import Any

from vfec_cvx.convex.internals import Product, Quotient, nodes

SAME_NAME = (
    "abs cumsum diff exp log log1p maximum mean minimum multiply norm power sqrt square std sum var"
)
# For a function that knows nothing of CVXPY, whether built in or from math or NumPy.
FUNCTIONS = {
    "max": "`cp.maximum(a, b)` for the larger of two, or `cp.max(x)` for a vector's largest entry",
    "min": "`cp.minimum(a, b)` for the smaller of two, or `cp.min(x)` for a vector's least entry",
    "clip": "`cp.maximum` and `cp.minimum`",
    "where": "`cp.maximum`, `cp.minimum`, or indexing with a mask",
    "all": "the vector constraint itself, or a list of constraints",
    **dict.fromkeys(("dot", "inner", "vdot", "matmul", "average"), "`a @ v.rent`, say"),
    **dict.fromkeys(("fabs", "absolute"), "`cp.abs`"),
    **dict.fromkeys(("array", "asarray", "stack", "concatenate"), "`cp.hstack` for expressions"),
    **dict.fromkeys(("log2", "log10"), "`cp.log(x)` over a constant"),
    "pow": "`cp.power`",
    "amax": "`cp.max`",
    "amin": "`cp.min`",
    **{name: f"`cp.{name}`" for name in SAME_NAME.split()},
}
# For words in the exception's message.
MESSAGES = {
    "truth value": "Give `a <= x <= b` as the list `[a <= x, x <= b]`, and use no `and`, `or`, "
    "`if` or `!=` on a quantity.",
    "Strict inequalities": "Write <= or >= in place of < or >.",
    "has no len": "A vector's length is its `.size`.",
}
PANDAS = "Turn a pandas object into an array first, as in `series.to_numpy() @ v.rent`."


def on_failure(rule: Any, error: Exception | None, result: Any) -> list[str]:
    """Advice for a rule that raised an exception, or returned the wrong kind of result."""
    modules, trace = [type(result).__module__], error.__traceback__ if error else None
    while trace:
        modules.append(trace.tb_frame.f_globals.get("__name__", ""))
        trace = trace.tb_next
    if any(module.startswith("pandas") for module in modules):
        return [PANDAS]
    names = _names_in(getattr(rule, "__code__", None))
    tips = [
        f"For `{name}` on a quantity, use {FUNCTIONS[name]}." for name in FUNCTIONS if name in names
    ]
    if not names & {"max", "min"}:  # they compare their arguments, which the user did not write
        tips += [tip for words, tip in MESSAGES.items() if words in str(error)]
    if "NumPy function" in str(error) and not tips:
        tips.append("Use CVXPY's function of that name, as in `cp.sqrt`.")
    return tips


def on_curvature(part: Any) -> list[str]:
    """Advice for a constraint or a cost that is not convex."""
    return [*dict.fromkeys(tip for node in nodes(part) for tip in _on_product(node))]


def _names_in(code: Any) -> set[str]:
    """The global names and attributes that some code mentions, with the functions within it."""
    if not isinstance(code, CodeType):
        return set()
    return set(code.co_names).union(*map(_names_in, code.co_consts))


def _on_product(part: Any) -> Iterator[str]:
    moving = [bool(arg.variables()) for arg in part.args]
    if isinstance(part, Quotient) and moving == [False, True]:
        yield "For `a / x`, write `a * cp.inv_pos(x)`."
    elif isinstance(part, Quotient) and moving[1]:
        yield "Multiply out a ratio: `v.own / v.demand >= 0.5` is `v.own >= 0.5 * v.demand`."
    elif isinstance(part, Product) and all(moving):
        yield "A product of two quantities is not convex. For `x * x`, write `x**2`."
