"""Numbers in a time column that count no seconds: 20250401120058, 120058, and 45748.5."""

import numpy as np

from stlopt.logs.clocks.timestamps import DAY
from stlopt.spec.expr import Array

PACKED = (  # a date, and as much of its time as follows
    *("yyyymmdd", "yyyymmddhh", "yyyymmddhhmm", "yyyymmddhhmmss", "yyyymmddhhmmssfff"),
    "yymmddhhmmss",
)
SEXAGESIMAL = ("hhmmss", "hhmm")
# The day numbers of about 1954 to 2119 in a spreadsheet, in MATLAB and as Julian dates.
SERIAL_DAYS = ((20_000, 80_000), (713_960, 773_960), (2_435_000, 2_495_000))
PERIODS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200)  # of loggers


def unpacked(values: Array, form: str) -> Array:
    """Seconds since 1970, or since midnight in a form without a date. NaN where none fits."""
    fields = len(form.lstrip("ymd").rstrip("f")) // 2  # of the time of day
    with np.errstate(invalid="ignore"):
        if form.endswith("f"):  # a float has lost the last digit, so this is right to 2 ms
            values = values / 1000
        days, rest = np.divmod(values, 100.0**fields)
        hours, rest = np.divmod(rest * 100.0 ** (3 - fields), 10_000)
        minutes, seconds = np.divmod(rest, 100)
        valid = (minutes < 60) & (seconds < 60) & ((hours < 24) | ((hours == 24) & (rest == 0)))
        valid &= (fields == 3) | (values % 1 == 0)
        if form in SEXAGESIMAL:
            valid &= days == 0
        else:
            days = days + (0 if form.startswith("yyyy") else 2e7)
            valid &= (days > 1.95e7) & (days < 2.1e7)
            year, rest = np.divmod(np.where(valid, days, 0).astype(np.int64), 10_000)
            month, day = np.divmod(rest, 100)
            months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
            dates = months.astype("datetime64[D]") + (day - 1)
            valid &= (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
            days = dates.astype(float)
    return np.where(valid, DAY * days + 3600 * hours + 60 * minutes + seconds.round(3), np.nan)


def packed_form(values: Array) -> str | None:
    """The form of date that all of `values` have."""
    if not (values >= 1e7).all():
        return None
    return next((form for form in PACKED if not np.isnan(unpacked(values, form)).any()), None)


def is_serial(value: float) -> bool:
    return any(first < value < last for first, last in SERIAL_DAYS)


def from_days(days: Array) -> Array:
    """Seconds. A whole second is restored from the decimals of a day that were kept of it."""
    whole = _whole_seconds(days)
    return np.where(np.isnan(whole), (days * DAY).round(3), whole)


def steps_in_days(pair: Array) -> bool:
    """Whether two times make sense as days, in which they are whole seconds, but not as seconds."""
    [step] = np.diff(_whole_seconds(pair))
    # A step of 1/30 s or 1/64 s is whole in days too, but then a multiple of 9.
    return step in PERIODS or (step % 9 > 0 and (pair.round(7) != pair).any())


def sexagesimal_form(values: Array) -> str | None:
    """The form in which `values` keep their pace where, as plain numbers, they jump at each 100."""
    for some in (values[:: len(values) // 1000 + 1], values):  # a glance rules out most clocks
        if ((some < 0) | (some % 100 >= 60) | (some > 240_000)).any() or not (some >= 100).any():
            return None
    values = values[~np.isnan(values)]
    form, crossing = SEXAGESIMAL[int(values.max() <= 2400)], np.diff(values // 100) != 0
    steps = np.diff(unpacked(values, form)).round(3) % DAY
    if crossing.all() or crossing.sum() < (1 if values.max() >= 1000 else 2):
        return None
    return form if np.median(steps[crossing]) == np.median(steps[~crossing]) else None


def _whole_seconds(days: Array) -> Array:
    """The second that would be written as each number of `days`, with five decimals or more."""
    whole = (days * DAY).round()
    fits = [abs((whole / DAY).round(n) - days) <= 4 * np.spacing(days) for n in range(5, 16)]
    return np.where(np.logical_or.reduce(fits), whole, np.nan)
