"""Everything that shows or saves a result."""
