"""Many runs over a grid of values, seeds and methods."""
