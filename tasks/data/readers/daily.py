"""Convert daily rows: find each row's trading day, bring units to decimals, and choose its tables."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.intraday import LONGEST_BAR, gaps_between
from tasks.data.readers.names import IMPLIED_NAMES, is_currency_pair, normalize
from tasks.data.readers.numbers import MISSING_RETURNS
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import (
    AS_STAMPED,
    FAULTS,
    MAIN_VALUES,
    MEASURES,
    VALUES,
    Convention,
    Converter,
    Market,
)

#: The name of a period, by the longest median gap between its rows, in days.
PERIODS = {10: "weekly", 20: "fortnightly", 45: "monthly", 135: "quarterly"}
LONGEST_DAILY_GAP = pd.Timedelta(days=4)
#: This many long gaps in a row cannot be holidays.
COARSE_RUN = 8
IN_COARSE_RUN = "one of a run of weekly or monthly rows among daily ones"
INFINITE_RETURN = "the return is infinite, or a loss of 100% or more"
#: From this hour on, a stamp may mark the start of the next trading day.
EVENING = 17
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
#: A median size up to the first number means decimals, and one from the second up means percent.
UNIT_LIMITS = {"volatility": (1.5, 4.0), "rv": (0.004, 0.05), "return": (0.025, 0.12)}
#: Fewer returns may all be small by chance.
LEAST_RETURNS = 5
#: The plausible range of each measure's median ratio to rv (for rq, to rv squared).
RATIOS = {
    "rq": (0.5, 10.0),
    "rv_up": (0.05, 0.95),
    "rv_down": (0.05, 0.95),
    "medrv": (0.2, 3.0),
    "rk": (0.2, 3.0),
}


@dataclass(frozen=True)
class DateRule:
    """How a daily row's time stamp maps to its trading day."""

    #: The zone in which instants are dated. Without one, the date is taken as written.
    zone: str | None = None
    starts_on_eve: bool = False
    #: Too few rows to show whether their evening stamps start or end a day.
    is_guess: bool = False

    def clock(self, rows: pd.DataFrame) -> pd.Series:
        return rows.instant.dt.tz_convert(self.zone).dt.tz_localize(None) if self.zone else rows.wall

    def dates(self, rows: pd.DataFrame) -> pd.Series:
        ahead = pd.Timedelta(hours=12 if self.starts_on_eve else 0)
        return (self.clock(rows) + ahead).dt.normalize()


@dataclass(frozen=True, kw_only=True)
class DailyConverter(Converter):
    date_rule: DateRule
    #: The column that holds an implied volatility, if the rows hold nothing else.
    implied_source: str | None
    #: What each column is divided by to give decimals. A measure without a divisor is left out.
    divisors: tuple[tuple[str, float], ...]
    #: Their unit and kind, if returns are read.
    returns: tuple[str, str] | None

    def convert(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        dates = self.date_rule.dates(rows)
        if self.implied_source:
            rows = rows[["symbol", *FAULTS]].assign(volatility=rows[self.implied_source])
        scaled = {name: rows[name] / divisor for name, divisor in self.divisors}
        rows = rows.drop(columns=list(MEASURES), errors="ignore").assign(date=dates, **scaled)
        for known, other in (("rv_down", "rv_up"), ("rv_up", "rv_down")):
            if known in rows and other not in rows:
                rows[other] = (rows.rv - rows[known]).where(rows.rv >= rows[known])
        if self.returns:
            rows["log_return"] = _to_log_returns(rows["return"], *self.returns)
            rows.loc[np.isinf(rows.log_return), "unreadable"] = INFINITE_RETURN
        if not self.refusal:
            rows.loc[_in_coarse_runs(rows), "unreadable"] = IN_COARSE_RUN

        # A row goes to each table that it has a value for. An empty row goes to the first, to be reported.
        present = {table: rows.columns.intersection(names) for table, names in MAIN_VALUES.items()}
        has_value = pd.DataFrame(
            {table: rows[names].notna().any(axis=1) for table, names in present.items() if len(names)}
        )
        has_value.iloc[:, 0] |= ~has_value.any(axis=1)
        return {
            table: rows[belongs].reindex(columns=["symbol", "date", *VALUES[table], *FAULTS])
            for table, belongs in has_value.items()
            if belongs.any()
        }


def detect_daily(
    rows: pd.DataFrame, market: Market, options: ReadOptions, file_name: str, returns: tuple[str, str] | None
) -> DailyConverter:
    """Detect one symbol's date rule, calendar and units from its first rows.

    `file_name` is empty if the file names its symbols itself. `returns` are the file's unit and kind.
    """
    present = [name for name in ("close", "adj_close", "rv", "volatility", "return") if name in rows]
    if not present:
        raise InputError("daily bids and asks have no close", "choose one with --columns close=...")
    if options.kind == "realized" and "rv" not in rows:
        raise InputError("realized measures need an rv column", "name it with --columns rv=...")
    # A single row needs none of the checks, and a one-day file may hold thousands of symbols.
    is_series = len(rows) > 1
    refusal = _check_spacing(rows.wall) if is_series else None
    date_rule = _detect_date_rule(rows, market, options.stamp)
    detected = ["an evening stamp starts the next trading day"] if date_rule.starts_on_eve else []
    warnings: list[str] = []
    divisors: dict[str, float] = {}
    implied_source = None
    conventions: dict[Convention, str] = {}
    if _has_times(rows):
        conventions[Convention.TIME_ZONE] = date_rule.zone or AS_STAMPED
        conventions[Convention.STAMP] = "start" if date_rule.starts_on_eve else "end"

    values = rows[present[0]]
    if is_series:
        dates = date_rule.dates(rows)
        _refuse_if_half_swapped(dates)
        _refuse_if_repeated(dates, values)
    if is_series and market.calendar is None and not refusal:
        presumed = calendars.presumed_calendar(dates, values)
        # Other series also trade on every weekday, and FX hours would put their bars in wrong sessions.
        if presumed != "FX" or is_currency_pair(rows.symbol.iloc[0]):
            market = replace(market, calendar=presumed)
        detected += [f"the trading days are those of {market.calendar}"] if market.calendar else []
    if options.kind == "implied" or (options.kind is None and _is_volatility_index(rows, file_name)):
        implied_source = "volatility" if "volatility" in rows else str(values.name)
        rows, returns = pd.DataFrame({"volatility": rows[implied_source]}), None
    if "close" in rows and rows.close.lt(0).sum() > max(5, 0.2 * rows.close.count()):
        raise InputError(
            "so many closes are negative that they look like returns", "if they are, pass --kind returns"
        )
    if "rv" in rows:
        unit = conventions[Convention.RV_UNIT] = options.unit or detect_unit(rows.rv, "rv")
        divisors, warnings = _measure_divisors(rows, unit)
        detected.append(f"rv in {unit} units")
    if "volatility" in rows:
        unit = options.unit or detect_unit(rows.volatility, "volatility")
        conventions[Convention.VOLATILITY_UNIT] = unit
        divisors["volatility"] = 100.0 if unit == "percent" else 1.0
        detected.append(f"volatility in {unit} units")
    if returns:
        conventions[Convention.RETURN_UNIT], conventions[Convention.RETURN_KIND] = returns
    if date_rule.is_guess:
        warnings.append(
            "evening stamps were taken to end their day; if they start the next, pass --stamp start"
        )
    return DailyConverter(
        market=market,
        conventions=tuple(conventions.items()),
        detected=tuple(detected),
        warnings=tuple(warnings),
        refusal=refusal,
        date_rule=date_rule,
        implied_source=implied_source,
        divisors=tuple(divisors.items()),
        returns=returns,
    )


def _check_spacing(times: pd.Series) -> str | None:
    """Raises for intraday rows. Returns the reason to refuse weekly or longer bars, else None."""
    gaps = gaps_between(times)
    if len(gaps) and gaps.median() <= LONGEST_BAR:
        raise InputError("the rows are minutes or hours apart, so they are not daily data", "check --kind")
    # A file of corrections may hold two or three days far apart, but not a whole week or month apart.
    is_regular = len(gaps) == 2 and (gaps.dt.days.eq(7).all() or gaps.dt.days.between(28, 33).all())
    if not is_regular and (len(gaps) < 3 or gaps.median() <= LONGEST_DAILY_GAP):
        return None
    days = gaps.median().days
    period = next((name for most, name in PERIODS.items() if days <= most), "yearly")
    return f"{period} bars: the rows are {days} days apart, and only daily and intraday data can be stored"


def _in_coarse_runs(rows: pd.DataFrame) -> pd.Index:
    """The rows in runs of weekly or monthly closes, with which long histories often begin."""
    if rows.date.diff().abs().gt(LONGEST_DAILY_GAP).sum() < COARSE_RUN:
        return rows.index[:0]
    ordered = rows[["symbol", "date"]].dropna().sort_values(["symbol", "date"])
    gaps = ordered.date.shift(-1) - ordered.date
    is_long = (gaps > LONGEST_DAILY_GAP) & ordered.symbol.eq(ordered.symbol.shift(-1))
    is_coarse = is_long & (is_long.groupby((~is_long).cumsum()).transform("sum") >= COARSE_RUN)
    # The run's last row is coarse too, unless daily rows follow it.
    is_last = ordered.symbol.ne(ordered.symbol.shift(-1)) & is_coarse.shift(fill_value=False)
    return ordered.index[is_coarse | is_last]


def _is_volatility_index(rows: pd.DataFrame, file_name: str) -> bool:
    """An index such as VIX is laid out like any price, so only its name identifies it."""
    if "volatility" in rows or "rv" in rows or "return" in rows:
        return False
    if normalize(rows.symbol.iloc[0]) in IMPLIED_NAMES:
        return True
    names_an_index = not set(re.split(r"[\W_]+", file_name.lower())).isdisjoint(IMPLIED_NAMES)
    if not names_an_index and "volatilityindex" not in normalize(file_name):
        return False
    # One word of a file's name is weak evidence. The indices move by 5% or more a day.
    levels = rows.sort_values("wall")["close" if "close" in rows else "adj_close"]
    moves = np.log(levels[levels > 0]).diff()
    if levels.median() > 150 or (moves.count() >= 20 and moves.std() < 0.025):
        if not names_an_index:  # such as a low-volatility index of shares
            return False
        raise InputError(
            "the file is named after a volatility index, but its values look like prices",
            "pass --kind daily or --kind implied",
        )
    return True


def _has_times(rows: pd.DataFrame) -> bool:
    return bool((rows.wall > rows.wall.dt.normalize()).any())


def _detect_date_rule(rows: pd.DataFrame, market: Market, stamp: str | None) -> DateRule:
    """`stamp` is `--stamp`: whether an evening stamp starts a trading day or ends one."""
    if not _has_times(rows):
        return DateRule()
    zone = calendars.time_zone(market.calendar) if market.calendar else market.timezone
    local = DateRule(zone if "instant" in rows else None)
    if market.calendar is None:
        clock = local.clock(rows)
        is_foreign = "instant" in rows and zone is None
        weekdays = clock[clock.dt.hour >= (1 if is_foreign else EVENING)].dt.day_of_week
        if weekdays.eq(SUNDAY).any() and not weekdays.isin([FRIDAY, SATURDAY]).any():
            raise InputError(
                "the stamps fall on Sundays and never on Fridays, like midnight in another zone",
                f"pass the market's --calendar{' or --timezone' if is_foreign else ''}",
            )
        return local
    on_eve = DateRule(local.zone, starts_on_eve=True)
    may_start_on_eve = (
        calendars.is_round_the_clock(market.calendar)
        and calendars.days_per_year(market.calendar) < 365
        and (local.clock(rows).dt.hour >= 12).any()
    )
    usual = on_eve if may_start_on_eve and stamp == "start" else local
    # A shift of one day puts a fifth of the rows on a weekend, while holidays are only a few percent.
    days = calendars.sessions(market.calendar, rows.wall.dropna()).index
    shares = {rule: rule.dates(rows).dropna().isin(days).mean() for rule in (local, DateRule(), on_eve)}
    best = max(shares, key=lambda rule: shares[rule])
    if shares[best] > max(0.9, shares[usual] + 0.08):
        return best
    return replace(usual, is_guess=may_start_on_eve and not stamp and shares[on_eve] == shares[local])


def _refuse_if_repeated(dates: pd.Series, values: pd.Series) -> None:
    distinct = pd.DataFrame({"date": dates, "value": values}).dropna().drop_duplicates()
    if len(distinct) >= 10 and distinct.date.duplicated(keep=False).mean() > 0.9:
        raise InputError(
            "nearly every date has several rows with different values",
            "if a column tells them apart, name it with --columns symbol=... or --columns time=...",
        )


def _refuse_if_half_swapped(dates: pd.Series) -> None:
    """A spreadsheet with another locale swaps day and month up to the 12th, and leaves later days."""
    days = dates.dropna().drop_duplicates()
    is_early = days.dt.day <= 12
    if is_early.all() or (_count_reversals(days) < 4 and not _weekends_only_early(days, is_early)):
        return
    early = days[is_early].dt
    swapped = days.mask(
        is_early, pd.to_datetime({"year": early.year, "month": early.day, "day": early.month})
    )
    restores_order = _count_reversals(days) >= 4 and _count_reversals(swapped) == 0
    if restores_order or (_weekends_only_early(days, is_early) and swapped.dt.day_of_week.lt(SATURDAY).all()):
        raise InputError(
            "day and month seem swapped wherever the day is 12 or less, as by a spreadsheet set to "
            "another country",
            "use the file as it was downloaded",
        )


def _count_reversals(days: pd.Series) -> int:
    """The number of steps against the file's usual date order."""
    steps = np.diff(days.to_numpy().astype("int64"))
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _weekends_only_early(days: pd.Series, is_early: pd.Series) -> bool:
    on_weekend = days.dt.day_of_week >= SATURDAY
    return bool(on_weekend.sum() >= 6 and is_early[on_weekend].all())


def detect_returns(returns: pd.Series, heading: str, options: ReadOptions) -> tuple[str, str]:
    """Their unit, and whether they are simple or log. `heading` is all that the header says of them."""
    if returns.count() > 20 and not returns.lt(0).any():
        raise InputError("no return is negative, so they look like prices or like 1 + the return")
    kind = options.returns or _detect_return_kind(heading)
    return options.unit or _detect_return_unit(returns, heading), kind


def _detect_return_kind(heading: str) -> str:
    if re.search(r"(?i)(?<![a-z])(log|ln)(?![a-z])|(log|ln)re[tn]|logarithm|continuous", heading):
        return "log"
    # CRSP and Kenneth French publish simple returns.
    if re.search(r"(?i)simple|arithmetic|discrete|(?<!ex)change|permno|dlyret|mkt.?rf", heading):
        return "simple"
    raise InputError(
        "the file does not say which kind its returns are", "pass --returns simple or --returns log"
    )


def _detect_return_unit(returns: pd.Series, heading: str) -> str:
    sizes = returns[~returns.isin(MISSING_RETURNS)].abs()
    sizes = sizes[sizes > 0]
    says_percent = re.search(r"(?i)%|percent|pct(?!.?ch)", heading)
    if not says_percent and len(sizes) < LEAST_RETURNS:
        raise InputError("so few returns may be in decimals or in percent", "pass --unit")
    if not says_percent:
        return detect_unit(sizes, "return")
    # A spreadsheet shows 0.01 as 1%.
    if sizes.median() <= UNIT_LIMITS["return"][0]:
        raise InputError(
            f"returns around {sizes.median():.3g} look like decimals, but are headed percent", "pass --unit"
        )
    return "percent"


def detect_unit(values: pd.Series, role: str) -> str:
    median, (most_decimal, least_percent) = values[values > 0].median(), UNIT_LIMITS[role]
    if most_decimal < median < least_percent:
        raise InputError(f"{role} around {median:.3g} may be in decimals or in percent", "pass --unit")
    return "percent" if median >= least_percent else "decimal"


def _to_log_returns(returns: pd.Series, unit: str, kind: str) -> pd.Series:
    """Minus infinity for a loss of everything or more."""
    decimals = returns.mask(returns.isin(MISSING_RETURNS)) / (100 if unit == "percent" else 1)
    with np.errstate(divide="ignore"):
        return decimals if kind == "log" else np.log1p(decimals.clip(lower=-1))


def _measure_divisors(rows: pd.DataFrame, unit: str) -> tuple[dict[str, float], list[str]]:
    """The divisor that turns each measure into decimals, and warnings for those that fit neither unit."""
    base = 100.0**2 if unit == "percent" else 1.0
    divisors, notes = {name: base for name in ("rv", "bv") if name in rows}, []
    rv = rows.rv[rows.rv > 0] / base
    for name in (name for name in RATIOS if name in rows and rows[name].count()):
        power, (least, most) = 2 if name == "rq" else 1, RATIOS[name]
        for divisor in (1.0, 100.0 ** (2 * power)):
            ratios = (rows[name] / divisor / rv**power).dropna()
            # n/3 sum r^4 is never below a third of (sum r^2)^2.
            if least <= ratios.median() <= most and (name != "rq" or (ratios < 0.33).mean() < 0.02):
                divisors[name] = divisor
        if name not in divisors:
            whose = "rv squared, as n/3 sum r^4 would be" if name == "rq" else "rv"
            notes.append(
                f"{name} was left out: neither in decimals nor in percent is it in scale with {whose}"
            )
    return divisors, notes
