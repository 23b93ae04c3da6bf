"""A report as tables, plots and a page, and the game against the RSU's price."""
