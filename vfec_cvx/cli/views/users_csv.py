"""Each user's inputs and results as CSV."""

from os import PathLike

from vfec_cvx.output.files import csv_text, write_file
from vfec_cvx.results import Equilibrium, Reply
from vfec_cvx.scenario import Scenario


def write_users_csv(
    path: str | PathLike[str], scenario: Scenario, outcome: Equilibrium | Reply
) -> None:
    """Write one row a user, in the input's order. Users without an id are numbered from 0."""
    users, results = scenario.users, outcome.users
    columns = {
        "offloads": results.offloads,
        "freq (GHz)": results.freq,
        "latency (ms)": results.latency,
        "utility": results.utility,
        "cycles (Mcycles)": users.cycles,
        "data (kbit)": users.data,
        "rate (Mbit/s)": users.rate,
        "local_freq (GHz)": users.local_freq,
        "deadline (ms)": users.deadline,
    }
    ids = users.id or range(users.n)
    rows = zip(ids, *(values.tolist() for values in columns.values()), strict=True)
    # Without a byte-order mark, Excel garbles ids that are not ASCII.
    text = csv_text([["id", *columns], *rows])
    write_file(path, text if text.isascii() else "\ufeff" + text)
