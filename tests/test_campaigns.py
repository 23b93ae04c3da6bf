"""The campaigns' runner tells a wrong answer from an open one, and can fail on either."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from validation import campaigns
from validation.campaigns import Campaign, Error, Open, Rate


@pytest.mark.parametrize(
    ("trial", "passes"),
    [
        (lambda seed, _: [Error("value", 1e-9, 1e-6)], True),
        (lambda seed, _: [Error("value", seed * 1e-6, 1e-6)], False),
        (lambda seed, _: [Error("value", float("nan"), 1e-6)], False),
        (lambda seed, _: [Open("not converged")] if seed == 3 else [], True),
        (lambda seed, _: [Open("not converged")] if seed >= 8 else [], False),
        (lambda seed, _: [Open("not converged"), "too high"] if seed == 3 else [], False),
        (lambda seed, _: [Error("value", 0 / seed, 1e-6)], False),
        (lambda seed, _: [Rate("certified", seed > 0, 0.9)], True),
        (lambda seed, _: [Rate("certified", seed > 1, 0.9)], False),
    ],
)
def test_the_verdict_on_a_campaign(trial, passes, monkeypatch):
    monkeypatch.setitem(campaigns.CAMPAIGNS, "planted", Campaign(trial, 10, most_open=0.1))
    with ThreadPoolExecutor(1) as pool:
        assert campaigns.passes("planted", range(10), None, pool) == passes
