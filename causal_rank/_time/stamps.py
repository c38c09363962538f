"""Read the times in one level of a pandas index, however they are spelled."""

import re
import warnings
from collections.abc import Iterator
from itertools import permutations
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._typing import Bools

Stamps: TypeAlias = pd.DatetimeIndex | pd.TimedeltaIndex

HOUR = np.timedelta64(1, "h")
DAY = np.timedelta64(1, "D")
_HOURS_PER_WEEK = 168
_MONTHS_PER_CENTURY = 1200
FALLING_RATIO = 3  # steps back for each step forward, above which an index runs backwards
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
MONTHS_IN = {"M": 1, "Q": 3, "H": 6, "S": 6, "Y": 12}
_PARTS_OF_YEARS = (
    r"(?:FY)?(?P<year>\d{4}|\d\d)\W*(?P<unit>[MQHSW])(?:EEK|K)?\W*(?P<part>\d\d?)",
    r"(?P<unit>[MQHSW])(?:EEK|K)?\W*(?P<part>\d\d?)\W+(?:FY)?(?P<year>\d{4}|\d\d)",
    r"(?P<part>\d)(?P<unit>[QH])\W*(?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4})[-/_ ](?P<unit>)(?P<part>\d\d?)",
)
_FIELDS = {
    r"\d\d?:\d\d:\d\d\.\d+": "%H:%M:%S.%f",
    r"\d\d?:\d\d:\d\d": "%H:%M:%S",
    r"\d\d?:\d\d": "%H:%M",
    r"%H(\S+?)( ?)[AP]M": r"%I\1\2%p",
    r"(?<![a-z%])(mon|tue|wed|thu|fri|sat|sun)\b": "%a",
    r"(?<![a-z%])[a-z]{3,6}day\b": "%A",
    r"(?<![a-z%])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*": "%b",
    r"(?<!\d)\d{4}(?!\d)": "%Y",
    r"(?<!\d)\d\d?(?!\d)": "{}",
}


def read_stamps(index: pd.Index, within: Bools | slice = slice(None)) -> Stamps | None:
    """The times, or None if there are none. ``within`` marks the steps inside a trial."""
    index = plain_values(index)
    if isinstance(index, Stamps):
        return index
    if isinstance(index, pd.PeriodIndex):
        return _start_of(index)
    kind = index.inferred_type
    if kind in ("date", "datetime"):
        return _parse(index, None)
    if index.hasnans:
        return None
    if kind == "integer":
        return _read_digits(index)
    if kind == "string" or hasattr(index[0], "isoformat"):  # also times of day, and cftime
        return _read_text(index.astype(str).str.strip(), within)
    return None


def plain_values(index: pd.Index) -> pd.Index:
    """The labels, freed from categories, intervals, Arrow and nullable types."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index.dtype, pd.ArrowDtype):
        return pd.Index(index.array.__arrow_array__().to_pandas(), name=index.name)
    if index.dtype.kind in "iuf" and not isinstance(index.dtype, np.dtype):
        return pd.Index(index.to_numpy(), name=index.name)
    return index.infer_objects(copy=False) if index.dtype == object else index


def in_utc(dates: pd.DatetimeIndex) -> np.ndarray:
    """The stamps in a time that no change of the clocks moves."""
    return (dates.tz_convert(None) if dates.tz else dates).to_numpy()


def _start_of(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    if periods.freqstr.endswith(("ms", "us", "ns")):
        return periods.to_timestamp()
    # Before pandas 3, to_timestamp counts nanoseconds, which reach back only to 1677.
    return pd.DatetimeIndex(periods.asfreq("s", how="start").asi8.view("M8[s]"))


def _read_digits(numbers: pd.Index) -> Stamps | None:
    """Dates such as 20191231."""
    least = numbers.min()
    most = numbers.max()
    spelling = _PACKED.get(len(str(least)))
    if spelling is None or not "1000" <= str(least)[:4] <= str(most)[:4] <= "2999":
        return None
    if _parse(numbers[:100].astype(str), spelling).hasnans:  # spares the cost of all the rest
        return None
    stamps = _parse(numbers.astype(str), spelling)
    return None if stamps.hasnans else stamps


def _read_text(text: pd.Index, within: Bools | slice) -> Stamps | None:
    def disorder(stamps: Stamps) -> tuple[int, int]:
        steps = np.diff(stamps.asi8)[within]
        return np.sum(steps < 0), steps.max(initial=0)

    def is_plain(stamps: Stamps) -> bool:
        steps = np.diff(stamps.asi8)[within]
        return bool(np.all(steps >= 0) or np.sum(steps < 0) > FALLING_RATIO * np.sum(steps > 0))

    # 01/02/2020 has two readings, and the stamps are at fault only if both are.
    if dates := [stamps for stamps in _full_readings(text) if not stamps.hasnans]:
        return min(dates, key=disorder)
    # Hours restart at midnight, and "Jan 20" may lack its year: a few steps back prove nothing.
    partial = [stamps for stamps in _partial_readings(text) if not stamps.hasnans]
    best = min(partial, key=disorder, default=None)
    return best if best is not None and is_plain(best) else None


def _full_readings(text: pd.Index) -> Iterator[Stamps]:
    """The ways to read the text as dates with a year."""
    first = text[0]
    if re.fullmatch(r"\d{4}", first):
        years = pd.to_numeric(text, errors="coerce")
        if not years.hasnans and 1900 <= years.max() <= 2100:
            yield from_months(12 * years.to_numpy(int))
    elif re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", first):  # how pandas writes weeks
        yield _parse(text.str[:10], "ISO8601")
    elif re.match(r"\d{4}-\d\d", first):
        yield _parse(text, "ISO8601")
    elif not re.fullmatch(r"\d*\.?\d*", first) or len(first) > 7:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            guesses = {guess_datetime_format(first, dayfirst=day) for day in (False, True)}
        yield from (_parse(text, g) for g in sorted(filter(None, guesses)) if "%Y" in g)
        yield from _by_fields(text, "dmy")
        if "%Y" in _template(first):
            yield from _by_fields(text, "my")


def _partial_readings(text: pd.Index) -> Iterator[Stamps]:
    """The ways to read the text as parts of years, or as times without a date."""
    first = text[0]
    if re.fullmatch(r"\d{6}", first):
        yield from (_parse(text, spelling) for spelling in ("%Y%m", "%y%m%d"))
    elif re.fullmatch(r"(\d+ days? )?\d\d?:\d\d(:[\d.]+)?", first):
        yield pd.to_timedelta(text + ":00" * (first.count(":") == 1), errors="coerce")
    elif not re.fullmatch(r"[\d.]*", first):
        yield from _by_fields(text, "my")
        yield from _by_parts_of_years(text.str.upper())


def _template(text: str) -> str:
    """A date format, with a pair of braces for each number of one or two digits."""
    text = re.sub(r"[%{}]", "?", text)
    for pattern, field in _FIELDS.items():
        text = re.sub(pattern, field, text, flags=re.IGNORECASE)
    return text


def _by_fields(text: pd.Index, fields: str) -> Iterator[Stamps]:
    """Give the short numbers in the text the roles of day, month and year, in every order."""
    template = _template(text[0])
    unknown = set(fields) - {
        field for field, known in [("y", "%Y"), ("m", "%b")] if known in template
    }
    has_words = re.search(r"[A-Za-z]", re.sub(r"%.|T(?=%)", "", template))
    if has_words or template.count("{}") != len(unknown) or re.search(r"(%.).*\1", template):
        return
    for order in permutations(sorted(unknown)):
        spelling = template.format(*(f"%{field}" for field in order))
        for variant in sorted({spelling, spelling.replace("%b", "%B")}):
            if not _parse(text[:: len(text) // 32 + 1], variant).hasnans:
                stamps = _parse(text, variant)
                yield _unwrap_centuries(stamps) if "y" in order else stamps


def _by_parts_of_years(text: pd.Index) -> Iterator[Stamps]:
    """Halves, quarters, months and weeks, such as 2020Q1, Q1 2020 and 2020-W05."""
    for pattern in _PARTS_OF_YEARS:
        if not (match := re.fullmatch(pattern, text[0])):
            continue
        found = text.str.extract(f"^{pattern}$")
        if not (found.unit == match["unit"]).all():
            continue
        year = found.year.to_numpy(int)
        part = found.part.to_numpy(int) - 1
        year += 2000 * (year < 100)
        if months := MONTHS_IN.get(match["unit"]):
            stamps = from_months(12 * year + months * part)
            n_parts = 12 // months
        else:  # a week 0 lies between week 53 and week 1
            hours = np.maximum(_HOURS_PER_WEEK * part, -12).astype("m8[h]").astype("m8[s]")
            stamps = from_months(12 * year) + hours
            n_parts = 53
        if part.max() < n_parts:
            yield _unwrap_centuries(stamps) if len(match["year"]) == 2 else stamps


def _unwrap_centuries(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Put each year of two digits into the century that is nearest to the row before."""
    if stamps.hasnans:
        return stamps
    times = stamps.to_numpy().astype("M8[ms]")
    months = times.astype("M8[M]")
    unwrapped = np.unwrap(months.astype(int), period=_MONTHS_PER_CENTURY).astype("M8[M]")
    return pd.DatetimeIndex(unwrapped + (times - months))


def from_months(months: np.ndarray) -> pd.DatetimeIndex:
    """The first days of months that are counted from the year 0."""
    return pd.DatetimeIndex((months - 12 * 1970).astype("M8[M]").astype("M8[s]"))


def _parse(index: pd.Index, spelling: str | None) -> pd.DatetimeIndex:
    return pd.to_datetime(index, format=spelling, errors="coerce", utc=True).tz_localize(None)
