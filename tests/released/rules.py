import cvxpy as cp


def extend(model):
    excess = cp.Variable(nonneg=True, name="excess")
    model.server.add_constraint("quota", lambda v: v.own <= 2 + excess)
    model.server.add_cost("fine", lambda v: 3 * excess)
    model.rsu.add_constraint("budget", lambda v: v.total_rent <= 5)
