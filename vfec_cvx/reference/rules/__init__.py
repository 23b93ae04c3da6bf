"""What a researcher's rules mean for a planner, a price per user, many slots, a signed contract."""
