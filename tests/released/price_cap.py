def extend(model, cap):
    model.server.add_constraint("price cap", lambda v: v.price <= cap)
