"""Vehicle types from parking records, or from a distribution of stays."""

import datetime
import re
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.values import Array, is_list, number, numbers, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.stays import remaining_stay
from vfec_cvx.files.read.stays.remaining_stay import HOUR, MINUTE, SECOND
from vfec_cvx.scenario.sections import MAX_TYPES

VEHICLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class FleetTypes(Record):
    """Vehicle types, with θ_m in hours as `stay` and l_m as `count`, and what was read.

    `median_minutes` is that of the whole stays used. `present` is the number of times that the
    records show a vehicle there at the time of day asked for. With groups, every stay comes once
    for each group, and `group` has each type's label.
    """

    rows: int
    used: int
    skipped: int
    median_minutes: float
    stay: Array
    count: Array
    skipped_by_reason: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    date_order: str | None = None
    present: int | None = None
    notes: tuple[str, ...] = ()
    group: tuple[str, ...] | None = None


def fleet_from_stays(
    records: Any,
    *,
    arrival: str | Sequence[str] | None = None,
    departure: str | Sequence[str] | None = None,
    duration: str | None = None,
    group: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    unit: str | None = None,
    types: int = 10,
    step: str | datetime.timedelta = "20 min",
    vehicles: float | None = None,
    elapsed: Any = None,
    at: str | datetime.time | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FleetTypes:
    """Learn the vehicle types from historical stays, as the paper's RSU does.

    Type m has the stay m · step, and takes the remaining stays in ((m − 1) · step, m · step].
    The last type has no upper end. Rows that give no stay are skipped, with a warning.

    Parameters
    ----------
    records
        The path of a CSV, TSV or XLSX file, a DataFrame, or a frozen SciPy distribution.
    arrival, departure, duration
        Columns; needed where the choice is not clear. A date and a time are "date + time".
    group
        A column with each vehicle's kind, such as car or bus. Each kind gets its own types.
        Labels that differ only in case, spacing or a full stop are one kind. There may be 100.
    where
        Keep only some rows: ``{"Status": "occupied"}``, or "Status=occupied" as the command line
        takes it. A list of values keeps any of them, and "Status!=vacant" drops rows instead.
    unit
        The unit of plain numbers in the records, or of the distribution.
    types, step, vehicles
        M, the distance between types, and L: by default 1,000, or one for each elapsed time.
    elapsed
        θ', how long the vehicles have stayed already: "30 min", or a list with one a vehicle.
    at
        A time of day, such as "09:00": take the vehicles parked then, on any day. A vehicle
        counts once for each day on which it is there.
    date_order, timezone, decimal, encoding, sheet
        What a file may leave open: "dmy", "mdy" or "ymd"; a zone such as "Europe/Oslo"; the
        decimal mark; the code page; and the sheet of a workbook.

    Returns
    -------
    FleetTypes
        `stay` (in hours), `count` and `group` are the fields of a scenario's fleet. `rows`, `used`,
        `skipped`, `skipped_by_reason`, `columns`, `date_order` and `notes` say what was read.
        `median_minutes` is the median of the whole stays, and `present` is the number of vehicles
        that `at` found. `vfec fleet --json` prints the same.

    Notes
    -----
    These spellings are read:

    - Dates: 2024-03-14, 14.03.2024, 3/14/24, 20240314, 14 Mar 2024, and Thursday, March 14, 2024.
    - Times, alone or after a date: 8:30, 08:30:15.250, 8:30 PM and 08h30; after a date also 8.30.
    - Zones, after a time: Z, +01:00, GMT+0100 and PST. A header that ends in UTC marks its column.
    - If a whole column has one of them: 20240314083000, 14Mar2024:08:30:00,
      Thu Mar 14 08:30:00 2024, or the time before the date.
    - Unix times in s, ms, µs or ns; and a spreadsheet's serial dates, with ``unit="day"``.
    - Durations: 90 under the header "stay (min)", 1.5 h, 26:30:00, "1 day, 2:30:00", 1h 30m and
      PT1H30M.

    A time like 0830, a duration as dd:hh:mm, months in other languages than English, and a
    separate column of zones are not read. The file itself is read as described for `vf.load`.

    Unless columns are named, an arrival and a departure are preferred to a duration, if they are
    not plain numbers. A charging or idle time is not taken for the duration.

    With `timezone`, a stay across a clock change gets its true length, and `at` is local time even
    if the records are in UTC. A row with a time that the zone skips or repeats is then skipped. A
    name such as CST means different offsets in different countries, so records that mix such
    names need `timezone`. So does a row that has a UTC offset at one end only.

    A departure without a date is on the arrival's day, or on the next if its time is earlier. The
    next day is taken only if some time is after 12:59 or before 1:00, which shows a 24-hour clock.
    Such records cannot show a stay of more than a day.
    """
    types = whole("types", types, 1, MAX_TYPES)
    if is_list(step):
        raise ScenarioError('step must be one time, such as "20 min".')
    width = _milliseconds("step", step, 1.0)[0]
    edges = width * np.arange(types)
    if elapsed is not None and at is not None:
        raise ScenarioError("Give elapsed or at, not both: at finds the elapsed times itself.")
    waited = np.zeros(1) if elapsed is None else _milliseconds("elapsed", elapsed, 0.0)
    if vehicles is None:
        vehicles = len(waited) if is_list(elapsed) else VEHICLES
    vehicles = number("vehicles", vehicles)
    try:
        scale = None if unit is None else float(units.factor(unit, "ms"))
    except ScenarioError as error:
        raise ScenarioError(f"unit: {error}") from None
    names = {"arrival": arrival, "departure": departure, "duration": duration, "group": group}
    options: dict[str, Any] = {"where": where, "date_order": date_order, "timezone": timezone}
    options |= {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    stay = (edges + width) / HOUR

    if callable(getattr(type(records), "sf", None)):
        for name, value in {**names, **options, "at": at}.items():
            if value is not None:
                raise ScenarioError(f"{name} goes with records, not a distribution. Leave it out.")
        survival, median = _from_distribution(records, scale)
        shares = remaining_stay.shares_after([survival], waited, edges)
        return FleetTypes(
            rows=0,
            used=0,
            skipped=0,
            median_minutes=median / MINUTE,
            stay=stay,
            count=vehicles * shares,
        )

    from vfec_cvx.files.read.stays.stay_records import read_stays

    if is_list(group):
        raise ScenarioError("With records, group is the name of one column, not a list of labels.")
    clock = None if at is None else _time_of_day(at)
    read = read_stays(records, names, unit=unit, with_clock=at is not None, **options)
    table = read.table
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    stays, present = (read.seconds * SECOND).round(), None
    members: list[Any] = list(read.groups.values()) or [slice(None)]
    if len(members) * types > MAX_TYPES:
        raise ScenarioError(
            f"{len(members)} groups of {types:,} types are past the limit of {MAX_TYPES:,} types "
            "in all. Take fewer types."
        )
    if clock is None:
        parts = [remaining_stay.empirical_survival(stays[rows]) for rows in members]
        shares = remaining_stay.shares_after(parts, waited, edges)
    else:
        arrivals = (read.arrival_clock * SECOND).round()
        counts = np.ravel(
            [remaining_stay.present_by_type(stays[i], arrivals[i], clock, edges) for i in members]
        )
        if not (present := int(counts.sum())):
            raise ScenarioError(f"The records show no vehicle present at {at}. Try another time.")
        shares = counts / present
    skipped = ({"filtered out": table.filtered_out} if table.filtered_out else {}) | table.skipped
    return FleetTypes(
        rows=len(stays) + sum(skipped.values()),
        used=len(stays),
        skipped=sum(skipped.values()),
        median_minutes=float(np.median(stays)) / MINUTE,
        stay=np.tile(stay, len(members)),
        count=vehicles * shares,
        skipped_by_reason=skipped,
        columns=read.columns,
        date_order=read.date_order,
        present=present,
        notes=tuple(table.notes),
        group=tuple(label for label in read.groups for _ in edges) or None,
    )


def _milliseconds(name: str, value: Any, least: float) -> Array:
    """One time or a list of them. A plain number could be minutes or hours, so it is refused."""
    items = value if is_list(value) else [value]
    if len(items) == 0:
        raise ScenarioError(f"{name} is empty. Give one time for each vehicle.")
    items = ["0 s" if str(item) == "0" else item for item in items]
    value = items if is_list(value) else items[0]
    for item in items:
        if not units.has_unit(item) or re.fullmatch(r"[\d. ]+", str(item)):
            raise ScenarioError(f'{name} needs a unit, as in "20min", not {reprlib.repr(item)}.')
    return numbers(f"{name} in ms", units.convert(name, value, "ms"), len(items), least).round()


def _time_of_day(at: Any) -> float:
    text = re.sub(r"[ .]", "", re.sub(r"(?<=\d)[.h](?=\d\d)", ":", str(at)))
    for layout in ("%H:%M", "%H:%M:%S", "%I:%M%p", "%I%p"):
        try:
            time = datetime.datetime.strptime(text, layout)
        except ValueError:
            continue
        return time.hour * HOUR + time.minute * MINUTE + time.second * SECOND
    raise ScenarioError(f'at must be a time of day such as "09:00", not {reprlib.repr(at)}.')


def _from_distribution(
    distribution: Any, scale: float | None
) -> tuple[remaining_stay.Survival, float]:
    """The survival function, and the median of the positive stays. `scale` is its unit in ms."""
    if scale is None:
        raise ScenarioError('A distribution of stays needs its unit, as in unit="min".')
    try:
        median = float(distribution.isf(distribution.sf(0.0) / 2)) * scale
    except TypeError:
        median = np.nan
    if not 0 < median < np.inf:
        raise ScenarioError(
            "The distribution gives no positive stays. Freeze it with one set of valid "
            "parameters, as in scipy.stats.expon(scale=90)."
        )
    return lambda t: distribution.sf(t / scale), median
