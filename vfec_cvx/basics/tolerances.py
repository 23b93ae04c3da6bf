"""Every tolerance of the package, with its reason. Each is relative unless it says otherwise.

A solver's own settings are in `convex/solver.py`.
"""

import sys

# What a double can hold.
TINY = 1e-200  # absolute: stands for a price of 0, where a formula would divide by it
EPSILON = 2 * sys.float_info.epsilon  # the round-off of a short sum
LAST_DIGITS = 1e-15  # a root is found this closely, which is as close as a double allows
LONG_SUM = 50 * EPSILON  # the round-off of a long one: a bound missed by less is met
TIE = 5e-14  # the exact method's utilities, this close, are equal
HAIR = 1e-13  # the least step that still puts a price on one side of a jump
ROUND_OFF = 1e-12  # two ways to compute one value agree this closely

# What a polished answer can show.
BINDING = 1e-11  # a constraint with less slack binds
NEWTON_STEP = 1e-10  # an iteration may stop here: its next step would be the square of this
RESOLUTION = 1e-9  # a larger difference of prices, orders or utilities is no round-off
FEASIBILITY = 1e-8  # the breach allowed in a claimed answer, which comes from a formula
NARROW = 1e-7  # prices this close are one, and the server's answers at them may be mixed
NEGLIGIBLE = 1e-7  # beside the largest of its kind, a smaller number is a solver's zero

# What a solver's own answer can show.
UNCHECKED = 5e-7  # the error assumed for a solver whose residuals cannot be read
OBJECTIVE = 1e-6  # the accuracy of an optimal value, and of a proof that there is none
ROUGH_BINDING = 1e-5  # as BINDING, where the answer could not be polished
ROUGH_RESOLUTION = 1e-4  # as RESOLUTION, for such an answer
STRATEGY = 1e-3  # a maximiser is only as good as the square root of its objective's error
POLISHABLE = 1e-3  # an answer whose objective is further off is not worth polishing
SMALL_TERM = 1e-3  # in scaled units: a residual is relative to this where its own terms vanish

# How far to look.
BESIDE = 1e-6  # a probe this near to a breakpoint is surely on one side of it
NEARBY = 1e-3  # over such a step in price the server's order is as good as linear
FAR = 1e12  # beside the users' prices, one so much higher or lower is infinite or zero
SMALLEST_GUESS = 1e-15  # absolute: of an item's size. Below it, round-off in log(1 + x) decides
NUDGE = 1e-4  # of the objective: a coordinate that moves it by less is all but lost on a solver
VISIBLE = 0.03  # a unit that is too small is raised until its effect is this share of the largest
COST_SHARES = (1.01, 0.1, 1e-3, 1e-6)  # a size is sought at these shares of cost; 1.01 avoids a tie

# What is promised to the user.
EXACT_GAP = 1e-9  # the exact method's searches stop here
SMALLEST_GAP = 1e-7  # a certified search cannot be trusted to close a smaller one
GAP = 1e-4  # its default
RECHECK = 1e-6  # no answer is given out that breaks a constraint, or misstates a utility, by more
ROUNDED = 5e-6  # a signed contract may have been retyped with six digits
AUDIT = 1e-5  # so may an audited outcome, and it has several such numbers
DRAWN = 1e-3  # a curve need be no more exact to be drawn
