"""Every feature on one game: scenarios, models with rules, and models with other laws.

python -m validation.campaign_features [GAMES] [JOBS]
"""

from oracles.whole_games import faults
from validation.measure import campaign

if __name__ == "__main__":
    campaign(faults, 60)
