"""Published leader-follower test problems, with the leader's optimal value.

The problems are restated from the formulas in BASBLib, the library of bilevel test problems by
Paulavičius and others (https://github.com/basblsolver/BASBLib), and keep its names and bounds.
Both players minimise there, so `value` is a minimum and the leader's utility is `-value`. The
follower's ties go to the leader. A comment says where `value` is not the library's figure, and why.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import vfec_cvx as vf


class Published(NamedTuple):
    game: Callable[[], "vf.Game"]
    value: float  # the minimum of the leader's objective
    is_concave: bool  # whether the follower's problem is convex at each choice of the leader


PROBLEMS: dict[str, Published] = {}


def published(value, *, x, y, is_concave=True):
    """Enter a problem in `PROBLEMS`, under its function's name.

    `x` is the leader's variable and `y` the follower's, each as (low, high) or (low, high, size).
    The function returns the leader's (cost, constraints), and then the follower's.
    """

    def variable(name, low, high, size=()):
        return cp.Variable(size, bounds=[low, high], name=name)

    def enter(state):
        def game():
            choices = variable("x", *x), variable("y", *y)
            players = zip(("leader", "follower"), choices, state(*choices), strict=True)
            built = vf.Game()
            for stage, (name, own, (cost, rules)) in enumerate(players, start=1):
                built.add_player(name, stage=stage, chooses=own, utility=-cost, constraints=rules)
            return built

        PROBLEMS[state.__name__] = Published(game, float(value), is_concave)
        return state

    return enter


# Followers who solve a linear program


@published(-49, x=(0, 50), y=(0, 50))
def aw_1990_01(x, y):
    """Anandalingam and White 1990. Best at (16, 11)."""
    rules = [x + 2 * y >= 10, x - 2 * y <= 6, 2 * x - y <= 21, x + 2 * y <= 38, 2 * y - x <= 18]
    return (-x - 3 * y, []), (3 * y - x, rules)


# Recorded as 3.111.
@published(28 / 9, x=(0, 10), y=(0, 10))
def b_1984_01(x, y):
    """Bard 1984. Best at (8/9, 20/9)."""
    rules = [x + y / 2 >= 2, y - x / 4 <= 2, x + y / 2 <= 8, x - 2 * y <= 2]
    return (x + y, []), (-5 * x - y, rules)


@published(-2, x=(0, 10), y=(0, 10, 2))
def b_1991_01v(x, y):
    """The library's variant of Bard 1991. Best at x = 0, y = (0, 1), one of many tied replies."""
    return (10 * y[0] - 2 * y[1] - x, []), (-cp.sum(y), [x + y <= 1, cp.sum(y) <= 1])


@published(2, x=(2, 4), y=(0, 10, 2))
def b_1991_02(x, y):
    """Bard 1991. Best at x = 2, y = (6, 0), one of many tied replies."""
    return (x + y[1], []), (2 * y[0] + x * y[1], [cp.sum(y) >= x + 4])


@published(-26, x=(0, 10, 2), y=(0, 10, 3))
def bf_1982_01(x, y):
    """Bard and Falk 1982. Best at x = (0, 0.9), y = (0, 0.6, 0.4)."""
    leader = -8 * x[0] - 4 * x[1] + 4 * y[0] - 40 * y[1] + 4 * y[2]
    follower = x[0] + 2 * x[1] + y[0] + y[1] + 2 * y[2]
    rules = [
        y[1] + y[2] - y[0] <= 1,
        2 * x[0] - y[0] + 2 * y[1] - y[2] / 2 <= 1,
        2 * x[1] + 2 * y[0] - y[1] - y[2] / 2 <= 1,
    ]
    return (leader, []), (follower, rules)


@published(-3.25, x=(0, 10, 2), y=(0, 10, 2))
def bf_1982_02(x, y):
    """Bard and Falk 1982. Best at x = (2, 0), y = (1.5, 0). A follower's constraint has no y."""
    rules = [2 * x[0] - y[0] + y[1] >= 2.5, x[0] - 3 * x[1] + y[1] <= 2, cp.sum(x) <= 2]
    return (x[1] - 2 * x[0] + y[0] / 2, []), (cp.sum(x) - 4 * y[0] + y[1], rules)


@published(-29.2, x=(0, 10, 2), y=(0, 10, 6))
def ct_1982_01(x, y):
    """Candler and Townsley 1982, with slacks. Best at x = (0, 0.9), y = (0, 0.6, 0.4, 0, 0, 0)."""
    on_x = np.array([[0, 0], [2, 0], [0, 2]])
    on_y = np.array([[-1, 1, 1], [-1, 2, -0.5], [2, -1, -0.5]])
    leader = np.array([-8, -4]) @ x + np.array([4, -40, -4]) @ y[:3]
    follower = np.array([1, 2]) @ x + np.array([1, 1, 2]) @ y[:3]
    return (leader, []), (follower, [on_x @ x + on_y @ y[:3] + y[3:] == 1])


@published(-13, x=(0, 8), y=(0, 4, 2))
def cw_1990_01(x, y):
    """Clark and Westerberg 1990, with tied replies. Best at x = 5, y = (4, 2)."""
    rules = [
        y[0] + 4 * y[1] <= 2 * x + 16,
        8 * x + 3 * y[0] - 2 * y[1] <= 48,
        2 * x - y[0] + 3 * y[1] >= 12,
    ]
    return (2 * y[1] - 3 * y[0] - x, []), (-y[0], rules)


@published(0, x=(-0.5, 10), y=(-10, 11))
def d_2000_01(x, y):
    """Dempe 2000. The reply jumps at x = 0. Best at (0.5, -0.5)."""
    return ((y - x + 1) ** 2, []), (x * y, [y >= -x, y <= x + 1])


@published(0, x=(0, 1), y=(0, 1))
def lmp_1987_01(x, y):
    """Lucchetti, Mignanego and Pieri 1987. Best at (1, 0); every other x gets y = 1."""
    return ((1 - x) / 2 + x * y, []), ((x - 1) * y, [])


@published(-14.6, x=(0, 10, 2), y=(0, 10, 3))
def s_1989_01(x, y):
    """Savard 1989. The leader's constraint has y in it. Best at x = (0, 0.65), y = (0, 0.3, 0)."""
    leader = -8 * x[0] - 4 * x[1] + 4 * y[0] - 40 * y[1] + 4 * y[2]
    rules = [
        y[1] + y[2] - y[0] <= 1,
        4 * x[0] - 2 * y[0] + 4 * y[1] - y[2] <= 2,
        4 * x[1] + 4 * y[0] - 2 * y[1] - y[2] <= 2,
    ]
    return (leader, [x[0] + 2 * x[1] - y[2] <= 1.3]), (2 * y[0] + y[1] + 2 * y[2], rules)


@published(1.5, x=(0, 1), y=(0, 1))
def y_1996_02(x, y):
    """Yezza 1996. Best at (0.25, 0), where the reply jumps."""
    return ((3 - 4 * x) * y + 2 * x + 1, []), ((4 * x - 1) * y - 2 * x - 2, [])


# Other convex followers


# The library's model file records 0, at a point of the wrong size. The constraints add up to
# sum(y) <= 40, under which the leader's cost is at least -6600, and the point below attains that.
@published(-6600, x=(0, np.array([10, 5, 15, 20]), 4), y=(0, np.array([20, 20, 40, 40]), 4))
def as_1981_01(x, y):
    """Aiyoshi and Shimizu 1981. Best at x = (7, 3, 12, 18), y = (0, 10, 30, 0)."""
    made = y[:2] + y[2:]
    needs = np.array([[0.4, 0.7], [0.6, 0.3]])
    leader = -cp.sum(cp.multiply(np.array([200, 160]) - made, made))
    follower = cp.sum_squares(y - np.array([4, 13, 35, 2]))
    rules = [needs @ y[:2] <= x[:2], needs @ y[2:] <= x[2:]]
    return (leader, [cp.sum(x) <= 40]), (follower, rules)


@published(0, x=(0, 50, 2), y=(-10, 20, 2))
def as_1984_01(x, y):
    """Aiyoshi and Shimizu 1984. Best at x = (0, 30), y = (-10, 10), and at x = 0, y = -10."""
    leader = 2 * cp.sum(x) - 3 * cp.sum(y) - 60, [cp.sum(x) + y[0] - 2 * y[1] <= 40]
    return leader, (cp.sum_squares(y - x + 20), [2 * y + 10 <= x])


@published(0, x=(0, 1, 2), y=(0, 1))
def b_1998_03(x, y):
    """Bard 1998, with the library's sign for the follower's y. Best at x = (1, 0.4), y = 0.8."""
    leader = ((x[0] - 1) ** 2 + (x[1] - 0.4) ** 2 + (y - 0.8) ** 2) / 2
    return (leader, []), (y**2 / 2 - (1 + x[0] - 3 * x[1]) * y, [])


# Recorded as 81.33. This is the squared distance from (1, 1) to the reply y = 50 x - 500.
@published(451**2 / 2501, x=(-100, 100), y=(-100, 100))
def b_1998_04(x, y):
    """Bard 1998. Best at (10.016393, 0.819672), in a narrow valley."""
    return ((x - 1) ** 2 + (y - 1) ** 2, []), (y**2 / 2 + 500 * y - 50 * x * y, [])


# Recorded as -1.41, which is too coarse. This is the value at the exact vertex.
@published(-38 / 27, x=(0, 10), y=(0, 10, 2))
def b_1998_07(x, y):
    """Bard 1998. Best at x = 17/9, y = (8/9, 0), the follower's only feasible point there."""
    follower = (2 * y[0] - 4) ** 2 + (2 * y[1] - 1) ** 2 + x * y[0]
    rules = [
        4 * x + 5 * y[0] + 4 * y[1] <= 12,
        4 * x - 4 * y[0] + 5 * y[1] <= 4,
        4 * x + 5 * y[0] - 4 * y[1] >= 4,
        4 * y[0] + 5 * y[1] - 4 * x <= 4,
    ]
    return ((x - 1) ** 2 + 2 * y[0] ** 2 - 2 * x, []), (follower, rules)


# Recorded as 227.691, at a y that misses the follower's flat minimum y = (15 - x) / 2 by 0.03.
# Along that reply the leader's cost is least where 5 + x = √8 (10 - x).
@published(15**3 / (1 + math.sqrt(8)) ** 2, x=(0, 15), y=(0, 20))
def c_2002_01(x, y):
    """Colson 2002. Best at (6.081942, 4.459029)."""
    return ((10 - x) ** 3 + (10 - y) ** 3, [y <= x]), ((x + 2 * y - 15) ** 4, [x + y <= 20])


@published(2, x=(0, 10), y=(0, 10))
def c_2002_03(x, y):
    """Colson 2002. Best at (4, 0)."""
    follower = cp.exp(y - x) + (x + y) ** 2 + 2 * x + 6 * y
    return ((x - 5) ** 4 + (2 * y + 1) ** 4, [x + y <= 4]), (follower, [y <= x + 2])


# Recorded as 88.754, at y = 0.579. The reply is 1/√3 = 0.57735 whatever x is.
@published((10 - 1 / math.sqrt(3)) ** 2, x=(0, 10), y=(0, 10))
def c_2002_04(x, y):
    """Colson 2002. Best at (0, 1/√3)."""
    follower = 2 * y**3 - 2 * y + x**3 - x**2 + x
    return (x**2 + (y - 10) ** 2, [x + 2 * y <= 6]), (follower, [2 * y <= x + 3])


# Recorded as 2.750. The digits come from minimising along the reply (0, min(1.5, ln(15 - 6 x))).
@published(2.749768, x=(0, 10), y=(0, np.array([4, 2]), 2))
def c_2002_05(x, y):
    """Colson 2002, with nonlinear constraints. Best near x = 1.941, y = (0, 1.211)."""
    leader = (x - y[1]) ** 4 + (y[0] - 1) ** 2 + (y[0] - y[1]) ** 2
    follower = 2 * x + cp.exp(y[0]) + y[0] ** 2 + 4 * y[0] + 2 * y[1] ** 2 - 6 * y[1]
    rules = [6 * x + y[0] ** 2 + cp.exp(y[1]) <= 15, 5 * x + y[0] ** 4 - y[1] <= 25]
    return (leader, []), (follower, rules)


@published(31.25, x=(1, 10), y=(1, 10))
def d_1992_01(x, y):
    """Dempe 1992. Best at (1, 1), where the follower has one feasible point."""
    return ((x - 3.5) ** 2 + (y + 4) ** 2, []), ((y - 3) ** 2, [y**2 <= x])


# Recorded as 1, at x = 0, the only x at which the follower has KKT multipliers. But y = 0 is the
# reply to every x, so the leader takes x = 1.
@published(0, x=(-10, 10), y=(-10, 10))
def dd_2012_01(x, y):
    """Dempe and Dutta 2012. Slater's condition fails at every x. Best at (1, 0)."""
    return ((x - 1) ** 2 + y**2, []), (x**2 * y, [y**2 <= 0])


# Recorded as -1, at x = (0.707, 0.707). But x = (t, t) gets y = (0, 1 + t - √(1 - t²)) up to
# t = 1, and no reply with y[0] = 0 is higher.
@published(-2, x=(0, 10, 2), y=(-10, 10, 2))
def dd_2012_02(x, y):
    """Dempe and Dutta 2012. Best at x = (1, 1), y = (0, 2), where two discs only touch."""
    discs = [
        (y[0] - x[0]) ** 2 + (y[1] - x[0] - 1) ** 2 <= 1,
        (y[0] + x[1]) ** 2 + (y[1] - x[1] - 1) ** 2 <= 1,
    ]
    return (-y[1], [y[0] * y[1] == 0]), (y[0] ** 2 + (y[1] + 1) ** 2, discs)


@published(-2.25, x=(0, 10, 2), y=(0.5, 1.5, 2))
def fl_1995_01(x, y):
    """Falk and Liu 1995. Best at x = y = (0.75, 0.75)."""
    return (cp.sum(x**2 - 3 * x + y**2), []), (cp.sum_squares(y - x), [])


@published(100, x=(0, 15), y=(0, 20))
def sa_1981_01(x, y):
    """Shimizu and Aiyoshi 1981. Best at (10, 10)."""
    return (x**2 + (y - 10) ** 2, [y <= x]), ((x + 2 * y - 30) ** 2, [x + y <= 20])


@published(225, x=(0, np.array([25, 15]), 2), y=(0, 10, 2))
def sa_1981_02(x, y):
    """Shimizu and Aiyoshi 1981. Best at x = (20, 5), y = (10, 5)."""
    leader = (x[0] - 30) ** 2 + (x[1] - 20) ** 2 + 20 * (y[1] - y[0])
    return (leader, [x[0] + 2 * x[1] >= 30, cp.sum(x) <= 25]), (cp.sum_squares(x - y), [])


@published(9, x=(0, 8), y=(0, 10))
def sc_1998_01(x, y):
    """As in Gümüş and Floudas 2001. The constraints bind the leader alone. Best at (3, 5)."""
    rules = [y <= 2 * x + 1, 2 * y >= x + 2, x + 2 * y <= 14]
    return ((x - 3) ** 2 + (y - 2) ** 2, rules), ((y - 5) ** 2, [])


# Followers who are not convex


@published(-29.2, x=(0, 2, 2), y=(0, 2, 3), is_concave=False)
def cg_1999_01(x, y):
    """Calvete and Galé 1999, a linear-fractional cost. Best at x = (0, 0.9), y = (0, 0.6, 0.4)."""
    leader = -8 * x[0] - 4 * x[1] + 4 * y[0] - 40 * y[1] - 4 * y[2]
    follower = (1 + cp.sum(x) + 2 * y[0] - y[1] + y[2]) / (6 + 2 * x[0] + y[0] + y[1] - 3 * y[2])
    rules = [
        y[1] + y[2] - y[0] <= 1,
        2 * x[0] - y[0] + 2 * y[1] - y[2] / 2 <= 1,
        2 * x[1] + 2 * y[0] - y[1] - y[2] / 2 <= 1,
    ]
    return (leader, []), (follower, rules)


# Recorded as 0.19, which is too coarse. This is the least x that meets the second constraint with
# y[1] at its upper bound.
@published(0.1936143, x=(0.1, 10), y=(0.1, 10.0001, 2), is_concave=False)
def gf_2001_01(x, y):
    """Gümüş and Floudas 2001, with fractional powers. Best near x = 0.194, y = (9.97, 10)."""
    rules = [
        0.0332333 / y[1] + 0.1 * y[0] <= 1,
        (4 * x + 2 * x**-0.71) / y[1] + 0.0332333 * x**-1.3 <= 1,
    ]
    return (x, []), (0.5864 * y[0] ** (2 / 3) - y[0], rules)


@published(0.5, x=(0.1, 1), y=(-1, 1), is_concave=False)
def mb_2007_10(x, y):
    """Mitsos and Barton 2007. Every x gets y = 0.5; y = -0.5 is only a local minimum."""
    return (y, []), (x * (16 * y**4 + 2 * y**3 - 8 * y**2 - 1.5 * y + 0.5), [])


@published(0, x=(-1, 1), y=(-1, 1), is_concave=False)
def mb_2007_12(x, y):
    """Mitsos and Barton 2007. Best at (0, 0); for x > 0, y = 0 is stationary and no reply."""
    return (x * y - x + 10 * y**2, []), (y**4 / 2 - x * y**2, [])


@published(0.25, x=(-1, 1), y=(-1, 1), is_concave=False)
def mb_2007_14(x, y):
    """Mitsos and Barton 2007. Best at (0.25, 0.5), where the reply jumps from -1."""
    return ((x - 0.25) ** 2 + y**2, []), (y**3 / 3 - x * y, [])


@published(0.1875, x=(-1, 1), y=(-1, 1), is_concave=False)
def mb_2007_17(x, y):
    """Mitsos and Barton 2007. Best at (-0.25, ±0.5)."""
    return ((x + 0.5) ** 2 + y**2 / 2, []), (x * y**2 / 2 + y**4 / 4, [])


# Recorded as -1.755. The digits come from minimising along y = 1 + x / 10 + √((1 + x) / 2).
@published(-1.754718, x=(0, 1), y=(0, 3), is_concave=False)
def mb_2007_23(x, y):
    """Mitsos and Barton 2007. Two replies tie at every x. Best near (0.211, 1.799)."""
    return (x**2 - y, []), (((y - 1 - x / 10) ** 2 - (1 + x) / 2) ** 2, [])


# Recorded as -2.350, which is too coarse. This is the value at the exact point.
@published(-2 - 0.5**1.5, x=(-1, 1, 2), y=(-1, 1, 3), is_concave=False)
def mb_2007_24(x, y):
    """Mitsos and Barton 2007. Best at x = (-1, -1), y = (1, ±1, -1/√2), where y[2] is tied."""
    leader = x[0] * y[0] + x[1] * y[1] ** 2 + x[0] * x[1] * y[2] ** 3
    rules = [x[0] ** 2 >= 0.1, cp.sum_squares(y) >= 1.5, cp.sum_squares(y) <= 2.5]
    follower = x[0] * y[0] ** 2 + x[1] * y[1] ** 2 + (x[0] - x[1]) * y[2] ** 2
    return (leader, rules), (follower, [])


@published(1, x=(-3, 2), y=(-10, 10), is_concave=False)
def yz_2010_01(x, y):
    """Ye and Zhu 2010. Best at (1, 1)."""
    return ((x - 1) ** 2 + y**2, []), (y**3 - 3 * y, [y >= x])


SLOW = {"cg_1999_01", "dd_2012_01", "dd_2012_02", "mb_2007_24"}
# Its optimum is 0, where the gap is 4e-9. SCIP's tolerance leaves its bound at 4e-7.
MAY_BE_CHECKED = {"dd_2012_01"}


def faults(name, solver=None):
    """A problem with a concave follower must be certified too."""
    problem = PROBLEMS[name]
    answer = problem.game().solve(solver, progress=False)
    found, value = [], -answer.utility["leader"]
    if answer.status != "not found" and abs(value - problem.value) > 2e-4 * max(abs(value), 0.01):
        found.append(f"{name}: the minimum is {problem.value}, not {value}")
    if answer.upper_bound is not None and -answer.upper_bound > problem.value + 1e-5 * max(
        abs(value), 1
    ):
        found.append(f"{name}: the bound {-answer.upper_bound} is above {problem.value}")
    must_certify = problem.is_concave and name not in MAY_BE_CHECKED
    if answer.status == "not found" or (must_certify and answer.status != "certified"):
        found.append(f"open: {name} is {answer.status}")
    return found
