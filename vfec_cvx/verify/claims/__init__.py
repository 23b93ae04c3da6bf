"""The paper's results, and a researcher's own, as claims."""
