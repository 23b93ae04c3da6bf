"""The paper's results, and a researcher's own, as claims.

Each claim is one function. Its name is the claim's id, the first paragraph of its docstring is the
statement, and its parameters say what it is compared with:

- `truth`: the game's own answers, which are P3, P4, the true c-intervals and the equilibrium.
- `stage_2`: the paper's served sets and c-intervals, the prices tried on them, and the optima of
  P4 and P5 there.
- `stage_1`: the optima of P1 and P7 on each interval. P1 is held to the incentive constraint of
  every pair of types, so it owes nothing to the reduction that it tests.
- `algorithms`: what Algorithms 2 and 3 return.

In a changed game the paper's formulas stay as they are, and the solver's side changes:

- The lemmas order the types by stay within each group, as the paper does. With unequal energy costs
  that can be the wrong order, and a lemma then fails.
- The claims on the optimal menu are also judged at the game's own equilibrium.
- Theorem 2 and Algorithms 2 and 3 have no formula for vehicles of unequal hardware.
- Algorithm 2 is judged only on the intervals where the server's order is still the paper's.
"""
