"""The paper's game in plain numbers: payoffs, results and the recheck. No solver runs here."""
