"""Any game in stages. It knows nothing of the paper."""
