"""A rule means what it means in CVXPY, or is refused when it is added. The lists are CVXPY's."""

import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import vfec_cvx as vf
from oracles.cases import lot, tiny

pytestmark = pytest.mark.filterwarnings("ignore")
GAME, PRICE = tiny([1], 10, 0.1), 1.0
ROW, SQUARE = np.array([0.7, 1.3, 0.4]), np.array([[2.0, 0.5, 0.1], [0.5, 1.5, 0], [0.1, 0, 1]])


SCALE, STATE = cp.Variable(nonneg=True), cp.Variable((2, 2), symmetric=True)


def exported(is_wanted):
    return [name for name in dir(cp) if name[0] != "_" and is_wanted(getattr(cp, name))]


ATOMS = exported(lambda x: callable(x) and getattr(x, "__module__", "").startswith("cvxpy.atoms"))
CONES = exported(lambda x: inspect.isclass(x) and issubclass(x, cp.Constraint))
ATTRIBUTES = list(cp.Variable().attributes)


def arguments(x, matrix):
    """Ways to call an atom. The first that CVXPY takes as convex or concave is tried."""
    even, four = (matrix + matrix.T) / 2, cp.kron(np.eye(2), matrix[:2, :2])
    yield from [(x,), (even,), (x, 2), (even, 2), (x, x[::-1] + 1), (ROW, x), (x, ROW), (x, x[0])]
    yield from [(x, SQUARE), (x, even), (SQUARE, matrix), (even, SQUARE), (even, even + SQUARE)]
    yield from [([x, 2 * x],), ([[matrix, matrix]],), (x, (3, 1)), (x, (3, 3)), (matrix, 0, 1)]
    yield from [(four, (2, 2)), (four, (2, 2), 0), (matrix, [1, 0]), (matrix, [0], [1])]
    yield from [("i,i", ROW, x), (matrix, 2, 1), (x[0], x[1], x[2])]
    yield from [(SCALE,), (x, 0.5), (x[0], (3,)), (SQUARE, cp.Variable(3, pos=True))]
    yield from [(cp.sum_squares(x), SCALE), (STATE, [2, 1], 1, (1, 1)), (STATE, STATE, (1, 1))]


def as_cost(expression):
    total = cp.sum(expression)
    return total if total.is_convex() else -total


def usable_call(name):
    """Its place among `arguments`, or None if CVXPY cannot build it at all."""
    places = []
    for i, args in enumerate(arguments(cp.Variable(3), cp.Variable((3, 3)))):
        try:
            result = getattr(cp, name)(*args)
            places.append(i)
            if result.variables() and as_cost(result).is_convex():
                cp.Problem(cp.Minimize(as_cost(result))).get_problem_data("CLARABEL")
                return i
        except Exception:
            continue
    return min(places, default=None)


def plain_optimum(terms):
    """The server's utility with its one user, written out for CVXPY itself."""
    y, own, bought = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    cost, rows = terms(own)
    utility = 100 - cp.inv_pos(y) - 0.1 * own**2 - PRICE * bought - cost
    rows = [*rows, y >= 0.03, own <= 10, own + bought == 100 * y - 1]
    problem = cp.Problem(cp.Maximize(utility), rows)
    return max(problem.solve(solver="CLARABEL", canon_backend="SCIPY"), 0.0)


def outcome(terms):
    """ "agrees" or "refused". Anything else fails."""
    model = vf.Model(GAME)
    try:
        model.server.add_cost("cost", lambda v: terms(v.own)[0])
        model.server.add_constraint("rows", lambda v: terms(v.own)[1])
    except vf.ModelError:
        return "refused"
    assert model.respond(PRICE).server.utility == pytest.approx(plain_optimum(terms), rel=2e-6)
    return "agrees"


def around_atom(build):
    """Terms that pull an atom's arguments towards values of both signs, and tie them to `own`."""
    x, matrix = cp.Variable(3, name="x"), cp.Variable((3, 3), name="matrix")

    def terms(own):
        pull = cp.sum_squares(x - own / 5 * np.array([1, -0.6, 0.3]))
        pull += cp.sum_squares(matrix - SQUARE + np.triu(np.ones((3, 3)), 1))
        built = build(x, matrix)
        pull += sum(cp.sum_squares(z - 0.2) for z in built.variables() if z is SCALE or z is STATE)
        return (pull, [built]) if isinstance(built, cp.Constraint) else (pull + as_cost(built), [])

    return terms


# These give no convex function of a variable, or are for complex numbers.
REFUSED = [
    "Prod",
    "condition_number",
    "cumprod",
    "diff_pos",
    "dist_ratio",
    "eye_minus_inv",
    "gen_lambda_max",
    "gmatmul",
    "length",
    "ceil",
    "floor",
    "one_minus_pos",
    "pf_eigenvalue",
    "prod",
    "resolvent",
    "sign",
    "real",
    "imag",
]


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.slow
def test_every_atom(name):
    place = usable_call(name)
    if place is None:
        pytest.fail(f"Add a way to call cp.{name} to `arguments`.")
    found = outcome(around_atom(lambda *x: getattr(cp, name)(*list(arguments(*x))[place])))
    assert found == ("refused" if name in REFUSED else "agrees")


SPELLINGS = {
    **{f"power {p!r}": lambda x, _, p=p: x**p for p in (0, 1, 2.0, 4.0, 1.5, 0.5, -1.0)},
    "NumPy's 2": lambda x, _: x ** np.float64(2),
    "NumPy's 4": lambda x, _: x ** np.int64(4),
    "a constant 2": lambda x, _: x ** cp.Constant(2),
    "exact 2": lambda x, _: cp.power(x, 2.0, approx=False),
    "exact 6": lambda x, _: cp.power(x, 6, approx=False),
    "polynomial": lambda x, _: sum(c * x[1] ** k for k, c in enumerate([1, 0.1, 0.01])),
    "lists": lambda x, _: cp.maximum(x, [0.1, 0.2, 0.3]) @ [1, 2, 3],
    "cumsum by rows": lambda _, m: cp.square(cp.cumsum(m, axis=1)),
    "norms by rows": lambda _, m: cp.norm(m, 2, axis=1),
    "p-norm": lambda x, _: cp.pnorm(x, 2.5),
    "concave p-norm": lambda x, _: cp.pnorm(x, 0.5),
    "weighted mean": lambda x, _: cp.geo_mean(x, [1, 2, 3]),
    "C order": lambda _, m: cp.square(cp.reshape(m, (9,), order="C")[:4]),
    "sparse data": lambda x, _: cp.abs(sparse.csr_array(SQUARE) @ x),
}
VECTOR, NUMBER = cp.Parameter(3, value=ROW), cp.Parameter(value=0.7, pos=True)
MATRIX = cp.Parameter((3, 3), value=SQUARE, PSD=True)
DIAGONAL = cp.Parameter((3, 3), diag=True, value=sparse.diags(ROW))
SPELLINGS |= {
    "a parameter's product": lambda x, _: VECTOR @ x,
    "a parameter's square": lambda x, _: NUMBER * NUMBER * cp.abs(x),
    "a parameter's quotient": lambda x, _: cp.abs(x) / NUMBER,
    "a parameter in huber": lambda x, _: cp.huber(x, NUMBER),
    "a parameter in quad_form": lambda x, _: cp.quad_form(x, MATRIX),
}
EXOTIC = {
    "exponent": lambda x, _: x**NUMBER,
    "convolve": lambda x, _: cp.abs(cp.convolve(VECTOR, x)),
    "kron": lambda _, m: cp.abs(cp.kron(MATRIX, m)),
    "diagonal": lambda x, _: DIAGONAL @ x,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_spellings_that_people_use(name):
    assert outcome(around_atom(SPELLINGS[name])) == "agrees"


@pytest.mark.parametrize("power", [6, 6.0, 10])
def test_an_even_power_holds_on_both_sides_of_zero(power):
    model = vf.Model(GAME)
    model.server.add_cost("cost", lambda v: 0.001 * (v.own - 12) ** power)
    best = plain_optimum(lambda own: (0.001 * cp.abs(own - 12) ** power, []))
    assert model.respond(PRICE).server.utility == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("name", EXOTIC)
def test_a_parameter_in_an_exotic_place_is_refused(name):
    assert outcome(around_atom(EXOTIC[name])) == "refused"


CONE_ARGUMENTS = {
    "SOC": lambda x, _: (x[0] / 2, x[1:]),
    "PSD": lambda _, m: (m - SQUARE,),
    "ExpCone": lambda x, _: (x[0], x[1], x[2]),
    "PowCone3D": lambda x, _: (x[0], x[1], x[2], 0.3),
    "PowCone3DApprox": lambda x, _: (x[0], x[1], x[2], 0.3),
    "PowConeND": lambda x, _: (x[:2], x[2], np.array([0.3, 0.7])),
    "FiniteSet": lambda x, _: (x, [0, 1]),
    "RelEntrConeQuad": lambda x, _: (x[0], x[1], x[2], 2, 2),
    "OpRelEntrConeQuad": lambda _, m: (m + m.T, cp.Constant(SQUARE), cp.Constant(SQUARE), 2, 2),
}


@pytest.mark.parametrize("name", sorted(set(CONES) - {"Constraint", "Cone"}))
def test_every_kind_of_constraint(name):
    args = CONE_ARGUMENTS.get(name, lambda x, _: (x,))
    found = outcome(around_atom(lambda *x: getattr(cp, name)(*args(*x))))
    assert found == ("refused" if name == "FiniteSet" or "RelEntr" in name else "agrees")


@pytest.mark.parametrize("shape", [(3, 3), (2, 3, 3)])
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_every_attribute_of_a_variable(name, shape):
    value = {"bounds": [-0.5, 1], "sparsity": [[0, 1]] * len(shape)}.get(name, True)
    try:
        with warnings.catch_warnings(action="ignore"):
            variable = cp.Variable(shape, **{name: value})
    except ValueError:
        assert len(shape) == 3  # CVXPY itself has no such variable
        return
    target = np.arange(np.prod(shape)).reshape(shape) % 4 - 1.5
    found = outcome(lambda own: (cp.sum_squares(variable - own / 5 * target), []))
    always = {"nonneg", "nonpos", "pos", "neg", "bounds"}
    is_real_matrix = name in {"symmetric", "PSD", "NSD"} and len(shape) == 2
    assert found == ("agrees" if name in always or is_real_matrix else "refused")


@pytest.mark.parametrize("exponent", [2, 2.0, np.float64(2), cp.Constant(2)])
def test_a_square_has_no_domain_however_it_is_spelt(exponent):
    model = vf.Model(vf.paper_scenario(10))
    model.server.add_cost("target", lambda v: 0.01 * (v.own - 20) ** exponent)
    eq = model.solve()
    assert (eq.rsu.utility, eq.notes) == (pytest.approx(234.92, rel=2e-4), ())


def test_running_totals():
    model = vf.Model(lot())
    model.rsu.add_constraint("tiers", lambda v: cp.cumsum(v.rent) <= [0.001, 0.004, 0.02])
    assert model.solve().rsu.utility == pytest.approx(8.228568, rel=2e-4)


def test_a_perspective_of_own_variables_is_the_same_as_its_closed_form():
    def solved(cost):
        model, a, b = vf.Model(vf.paper_scenario(3)), *(cp.Variable(nonneg=True) for _ in "ab")
        model.server.add_constraint("tie", lambda v: a == v.own)
        model.server.add_cost("cost", lambda v: cost(v, a, b) + b)
        return model.respond(3.0).server.utility

    known = solved(lambda v, a, b: cp.quad_over_lin(a, b))
    assert solved(lambda v, a, b: cp.perspective(cp.square(a), b)) == pytest.approx(known)
    with pytest.raises(vf.ModelError, match=r"a quantity in cp\.perspective"):
        solved(lambda v, a, b: cp.perspective(cp.square(v.own), b))
