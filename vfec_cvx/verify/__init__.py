"""Claims, the validator, the audit and the counterexample search."""
