"""Parse calendar dates, and detect their format and day-month order."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.names import normalize

MONTHS = {
    "jan": "january januar janner janvier enero gennaio janeiro januari stycznia styczen ocak января",
    "feb": "february februar fevrier febrero febbraio fevereiro februari lutego luty subat февраля",
    "mar": "march marz maerz mrz mars marzo marco maart mrt marca marzec mart марта",
    "apr": "april avril abril aprile kwietnia kwiecien nisan апреля",
    "may": "may mai mayo maggio maio mei maja mayis мая",
    "jun": "june juni juin junio giugno junho czerwca czerwiec haziran июня",
    "jul": "july juli juillet julio luglio julho lipca lipiec temmuz июля",
    "aug": "august aout agosto augustus augusti sierpnia sierpien agustos августа",
    "sep": "september septembre septiembre settembre setembro wrzesnia wrzesien eylul сентября",
    "oct": "october oktober octobre octubre ottobre outubro pazdziernika ekim октября",
    "nov": "november novembre noviembre novembro listopada kasim ноября",
    "dec": "december dezember decembre diciembre dicembre dezembro grudnia grudzien aralik декабря",
}
#: Weekdays and filler words, which are ignored, also when abbreviated.
IGNORED_WORDS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
    donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes
    miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica maandag
    dinsdag woensdag donderdag vrijdag zaterdag zondag segunda terca quarta quinta sexta feira
    del of st nd rd er r года 年 月 日"""
# These formats are tried after removing punctuation and ignored words, and translating months.
UNAMBIGUOUS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d", "%b %d %y")
WHOLE_MONTHS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%Y%m")
ORDERED = {
    "dmy": ("%d %m %Y", "%d %m %y", "%d%m%Y", "%d%m%y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%m%d%Y", "%m%d%y"),
    "ymd": ("%y %m %d", "%y%m%d", "%y %b %d"),
}
OPPOSITES = dict(zip(ORDERED["dmy"] + ORDERED["mdy"], ORDERED["mdy"] + ORDERED["dmy"], strict=True))
DAYS_SAMPLED = 100

_MONTH_BY_START: dict[str, set[str]] = {}
for _month, _names in MONTHS.items():
    for _name in map(normalize, _names.split()):
        for _length in range(3, len(_name) + 1):
            _MONTH_BY_START.setdefault(_name[:_length], set()).add(_month)
_IGNORED = {name[:length] for name in IGNORED_WORDS.split() for length in range(1, len(name) + 1)}


class AmbiguousOrder(InputError):
    """The dates read as day-month and as month-day."""


@lru_cache(maxsize=10_000)
def looks_like_date(cell: str) -> bool:
    """A loose test, enough to tell data rows from titles."""
    if len(cell) > 70 or re.search(r"[;|\t]|\d,.*\d,\d", cell):
        return False
    if re.fullmatch(r"\d{5,6}([.,]\d+)?|-?\d{8,19}([.,]\d+)?|/Date\(.*|\d{8}[ T:-].*", cell):
        return True
    day = r"\d{1,4} \d{1,2} \d{1,4}|\d+ [a-z]{3} \d+|[a-z]{3} \d+ \d+"
    is_month = re.fullmatch(r"\d{4}[-/M]\d\d|\d\d/\d{4}|[A-Z][a-z]{2,8}[ -]\d{2,4}", cell)
    bare = _canonical(re.split(r"T(?=\d)|\s\d\d?:\d\d", cell)[0])
    return bool(re.match(day, bare) or (is_month and bare))


def parse_days(cells: pd.Series, order: str | None, fixed: str | None) -> tuple[pd.Series, str]:
    """The dates and their format: the one that parses most cells, or that `fixed` by an earlier chunk."""
    codes, distinct = pd.factorize(cells)
    bare = pd.Series(distinct, dtype="str")
    is_plain = bare.str.fullmatch(r"[-/.\d]{1,10}")
    bare = (
        bare.str.replace(r"[-/.]+", " ", regex=True)
        .str.strip()
        .where(is_plain, bare[~is_plain].map(_canonical))
    )
    # The codes count up in the order in which the cells first appear.
    examples = pd.Series(distinct, cells.index[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0])
    if fixed:
        parsed = {name: _parse(bare, name) for name in (fixed, OPPOSITES.get(fixed)) if name}
        if order is None:
            _refuse_both_orders(parsed, fixed, examples)
    else:
        parsed = _try_formats(bare, order)
        fixed = _choose_format(parsed, examples)
    days = parsed[fixed]
    if days.hasnans and fixed in ("%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"):
        # A spreadsheet rewrites only the dates that it understood, with its own length of year.
        days = days.fillna(_parse(bare, fixed[:-1] + fixed[-1].swapcase()))
    return pd.Series(days.to_numpy()[codes], cells.index), fixed


def describe_format(format: str) -> str:
    words = {"d": "day", "m": "month", "b": "month", "y": "year"}
    return "-".join(words[letter] for letter in format.lower() if letter in words)


def _canonical(text: str) -> str:
    """`Di., 2. März 2021` is `2 mar 2021`; empty if a word is unknown."""
    tokens = [normalize(token) for token in re.findall(r"\d+|[^\W\d_]+", text[:70])]
    needs_month = sum(map(str.isdigit, tokens)) < 3
    kept = []
    for token in reversed(tokens):  # `mar` is also a Tuesday, which would come first
        if token.isdigit():
            kept.append(token)
        elif needs_month and len(_MONTH_BY_START.get(token, ())) == 1:
            kept.append(min(_MONTH_BY_START[token]))
            needs_month = False
        elif token not in _IGNORED:
            return ""
    return " ".join(reversed(kept))


def _try_formats(bare: pd.Series, order: str | None) -> dict[str, pd.Series]:
    """The column as parsed by each plausible format."""
    ordered = [format for name in ([order] if order else ORDERED) for format in ORDERED[name]]
    sample = bare.iloc[:: max(len(bare) // DAYS_SAMPLED, 1)]
    parsed: dict[str, pd.Series] = {}
    for format in (*UNAMBIGUOUS, *ordered, *WHOLE_MONTHS):
        if parsed and _parse(sample, format).isna().all():
            continue
        parsed[format] = _parse(bare, format)
        is_certain = format in UNAMBIGUOUS and format != "%d %b %y"
        if is_certain and parsed[format].count() == bare.ne("").sum():
            break
    if order == "ymd" and "%y %b %d" in parsed:
        parsed.pop("%d %b %y", None)
    if order is None and _are_months(parsed):
        return {"%Y%m": parsed["%Y%m"]}
    # 24-01-15 can be year first or day first. The right format gives the smaller steps between lines.
    steps = {format: days.dropna().diff().abs().median() for format, days in parsed.items()}
    for format in set(ORDERED["ymd"]) & set(parsed) if order is None else ():
        rivals = [s for s in parsed if s != format and 2 * parsed[s].count() > parsed[format].count()]
        if rivals and not all(10 * steps[format] < steps[rival] for rival in rivals):
            del parsed[format]
        else:
            parsed = {s: days for s, days in parsed.items() if s not in rivals}
    return parsed


def _are_months(parsed: dict[str, pd.Series]) -> bool:
    """200101, 200102, ... also read as days of January 2020, but those would go on past the 12th."""
    if "%Y%m" not in parsed or parsed["%Y%m"].count() < max(days.count() for days in parsed.values()):
        return False
    return _is_month_by_month(parsed["%Y%m"]) and parsed["%Y%m"].count() > 5


def _is_month_by_month(days: pd.Series) -> bool:
    gaps = days.dropna().sort_values().diff().dropna().dt.days
    return bool(len(gaps) > 1 and days.dropna().dt.day.eq(1).all() and (gaps <= 31).mean() > 0.9)


def _parse(bare: pd.Series, format: str) -> pd.Series:
    if " " not in format:  # strptime would read 202411 as the first of January
        bare = bare.where(bare.str.len() == len(format) + 2 * ("%Y" in format))
    days = pd.to_datetime(bare, format=format, errors="coerce").dt.as_unit("us")
    if "%y" in format:
        return days.mask(days.dt.year > pd.Timestamp.now().year + 1, days - pd.DateOffset(years=100))
    return days.where(days.dt.year.between(1800, 2200))


def _choose_format(parsed: dict[str, pd.Series], examples: pd.Series) -> str:
    """`examples` are the distinct cells, by their first line."""
    best = max(parsed, key=lambda format: parsed[format].count())
    _refuse_both_orders(parsed, best, examples)
    tied = {
        format: days
        for format, days in parsed.items()
        if days.count() == parsed[best].count() and (format == best or not days.equals(parsed[best]))
    }
    on_weekdays = [format for format, days in tied.items() if not (days.dt.day_of_week >= 5).any()]
    if len(tied) == 1:
        return best
    # The wrong order may avoid weekends by chance, but then its dates lie months apart.
    is_clear = len(on_weekdays) == 1 and not any(map(_is_month_by_month, tied.values()))
    if is_clear and tied[on_weekdays[0]].sort_values().diff().median() <= pd.Timedelta(days=4):
        return on_weekdays[0]
    one, other = list(tied)[:2]
    line, cell = next(iter(examples[(tied[other].notna() & (tied[one] != tied[other])).to_numpy()].items()))
    either = f"{describe_format(one)} or {describe_format(other)}"
    cause = f"line {line}: {cell!r} may be {either}, and neither the other lines nor the weekdays settle it"
    raise AmbiguousOrder(cause, "pass --date-order dmy or mdy")


def _refuse_both_orders(parsed: dict[str, pd.Series], best: str, examples: pd.Series) -> None:
    """Refuse a column that mixes day-month and month-day: its ambiguous dates could be either."""
    usual = describe_format(best)
    alike = [days.notna() for format, days in parsed.items() if describe_format(format) == usual]
    for format, days in parsed.items():
        only_this = days.notna().to_numpy() & ~np.any(alike, axis=0)
        if format in OPPOSITES and describe_format(OPPOSITES[format]) == usual and only_this.sum() > 1:
            line, cell = next(iter(examples[only_this].items()))
            cause = f"line {line}: {cell!r} is {describe_format(format)}, but most dates are {usual}"
            raise InputError(cause, "write them all one way, or split the file")
