"""Reading stay records: speed against pandas with a known format, and growth with the rows.

Run as `python validation/bench_records.py`; add `--large` to read 5 million rows as well.
"""

import sys
import tempfile
import tracemalloc
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import check, finish, in_new_process, seconds

import vfec_cvx as vf
from vfec_cvx.files.read.tables.delimited import MAX_ROWS

ROWS = 1_000_000
ISO = "%Y-%m-%d %H:%M:%S"
# The layout of a time, the delimiter, and the number of columns that are not needed.
FORMS = {
    "ISO": (ISO, ",", 0),
    "ISO among 10 other columns": (ISO, ",", 10),
    "day first, semicolons": ("%d.%m.%Y %H:%M", ";", 2),
    "month first, AM/PM": ("%m/%d/%Y %I:%M:%S %p", ",", 2),
}


def write_records(path, rows, layout, delimiter, others):
    random = np.random.default_rng(0)
    arrival = random.integers(0, 365 * 86400, rows)
    departure = arrival + 60 + random.exponential(7200, rows).astype(int)
    start = pd.Timestamp("2024-01-01")
    date, time = layout.split(" ", 1)
    days = pd.date_range(start, periods=400).strftime(date + " ").to_numpy(object)
    clocks = pd.date_range(start, periods=86400, freq="s").strftime(time).to_numpy(object)
    ends = {"arrival": arrival, "departure": departure}
    columns = {name: days[at // 86400] + clocks[at % 86400] for name, at in ends.items()}
    columns |= {f"meter {i}": random.integers(0, 10**6, rows) for i in range(others)}
    pd.DataFrame(columns).to_csv(path, sep=delimiter, index=False)
    return path


def plain_pandas(path, layout, delimiter):
    frame = pd.read_csv(path, sep=delimiter)
    arrival, departure = (pd.to_datetime(frame[c], format=layout) for c in ("arrival", "departure"))
    return (departure - arrival).median().total_seconds() / 60


def peak_memory(work):
    """The most that the work itself holds, in bytes."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def refusal(work):
    with suppress(vf.ScenarioError):
        work()
        sys.exit("Input past a limit was accepted.")


def speed(folder):
    for name, (layout, delimiter, others) in FORMS.items():
        path = write_records(folder / "stays.csv", ROWS, layout, delimiter, others)
        ours = partial(vf.fleet_from_stays, path)
        theirs = partial(plain_pandas, path, layout, delimiter)
        if abs(ours().median_minutes - theirs()) > 1e-6:
            sys.exit(f"{name}: the median differs from pandas'.")
        check(f"{name}: time over pandas'", seconds(ours, 2) / seconds(theirs, 2), at_most=5)


def growth(folder):
    small, large = (
        partial(vf.fleet_from_stays, write_records(folder / f"{rows}.csv", rows, ISO, ",", 2))
        for rows in (ROWS // 10, ROWS)
    )
    # Ten small reads at a time, so that both timings are as exposed to the machine's noise.
    small_read = seconds(lambda: [small() for _ in range(10)]) / 10
    check("Ten times the rows: time", seconds(large) / small_read, at_most=12)
    check("Ten times the rows: memory", peak_memory(large) / peak_memory(small), at_most=12)
    return seconds(large, 1)


def refusals(folder, million_rows):
    (folder / "long.csv").write_text("duration (min)\n" + "30\n" * (MAX_ROWS + 1000))
    (folder / "deep.json").write_text('{"users":' * 1_000_000)
    (folder / "deep.toml").write_text("users" + ".a" * 1_000_000 + " = 1")
    cases = {
        "too many rows": partial(vf.fleet_from_stays, folder / "long.csv"),
        "nested JSON": partial(vf.load, folder / "deep.json"),
        "nested TOML": partial(vf.load, folder / "deep.toml"),
        "an absurd unit": partial(vf.paper_scenario().replace, {"fleet.capacity": "1 Hz**9**9**9"}),
    }
    for name, work in cases.items():
        ratio = seconds(partial(refusal, work)) / million_rows
        check(f"Refusing {name}, over reading a million rows", ratio, at_most=0.25)


def five_million(folder):
    path = write_records(folder / "stays.csv", 5 * ROWS, ISO, ",", 2)
    code = f"import vfec_cvx as vf; assert vf.fleet_from_stays({str(path)!r}).used == {5 * ROWS}"
    print("5 million rows: {:.0f} s and {:.0f} MB".format(*in_new_process(code)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        speed(Path(name))
        refusals(Path(name), growth(Path(name)))
        if "--large" in sys.argv:
            five_million(Path(name))
    finish()
