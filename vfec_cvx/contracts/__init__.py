"""A contract on its own: a principal, and agents of hidden type. It knows no game."""
