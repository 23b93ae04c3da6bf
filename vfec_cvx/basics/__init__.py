"""What every part needs: checks on values, tolerances, slacks and read-only records."""
