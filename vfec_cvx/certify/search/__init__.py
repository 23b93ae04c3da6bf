"""The certified search for the RSU's best price."""
