"""One contract for many slots of demand: the plan, what it is worth, and its pictures."""
