"""Calendar days as files spell them."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.names import plain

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
#: Weekdays and fillers, which say nothing that the rest does not. Any beginning of one counts.
IDLE_WORDS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag
    freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves
    viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag
    donderdag vrijdag zaterdag zondag segunda terca quarta quinta sexta feira
    del of st nd rd er r года 年 月 日"""
# Punctuation and idle words are taken out, and months put into English, before these are tried.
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
    for _name in map(plain, _names.split()):
        for _length in range(3, len(_name) + 1):
            _MONTH_BY_START.setdefault(_name[:_length], set()).add(_month)
_IDLE = {name[:length] for name in IDLE_WORDS.split() for length in range(1, len(name) + 1)}


class AmbiguousOrder(InputError):
    """The dates read as day-month and as month-day."""


@lru_cache(maxsize=10_000)
def looks_like_date(cell: str) -> bool:
    """Loosely: enough to tell data from titles."""
    if len(cell) > 70 or re.search(r"[;|\t]|\d,.*\d,\d", cell):
        return False
    if re.fullmatch(r"\d{5,6}([.,]\d+)?|-?\d{8,19}([.,]\d+)?|/Date\(.*|\d{8}[ T:-].*", cell):
        return True
    day = r"\d{1,4} \d{1,2} \d{1,4}|\d+ [a-z]{3} \d+|[a-z]{3} \d+ \d+"
    is_month = re.fullmatch(r"\d{4}[-/M]\d\d|\d\d/\d{4}|[A-Z][a-z]{2,8}[ -]\d{2,4}", cell)
    bare = _canonical(re.split(r"T(?=\d)|\s\d\d?:\d\d", cell)[0])
    return bool(re.match(day, bare) or (is_month and bare))


def parse_days(cells: pd.Series, order: str | None, settled: str | None) -> tuple[pd.Series, str]:
    """The days by the one spelling that reads most of the column, or by that `settled` on before."""
    codes, spelled = pd.factorize(cells)
    bare = pd.Series(spelled, dtype="str")
    is_plain = bare.str.fullmatch(r"[-/.\d]{1,10}")
    bare = (
        bare.str.replace(r"[-/.]+", " ", regex=True)
        .str.strip()
        .where(is_plain, bare[~is_plain].map(_canonical))
    )
    # The codes count up in the order in which the cells first appear.
    examples = pd.Series(spelled, cells.index[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0])
    if settled:
        readings = {name: _read(bare, name) for name in (settled, OPPOSITES.get(settled)) if name}
        if order is None:
            _refuse_both_orders(readings, settled, examples)
    else:
        readings = _readings(bare, order)
        settled = _choose(readings, examples)
    days = readings[settled]
    if days.hasnans and settled in ("%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"):
        # A spreadsheet rewrites only the dates that it understood, with its own length of year.
        days = days.fillna(_read(bare, settled[:-1] + settled[-1].swapcase()))
    return pd.Series(days.to_numpy()[codes], cells.index), settled


def in_words(spelling: str) -> str:
    words = {"d": "day", "m": "month", "b": "month", "y": "year"}
    return "-".join(words[letter] for letter in spelling.lower() if letter in words)


def _canonical(text: str) -> str:
    """`Di., 2. März 2021` is `2 mar 2021`; empty if a word is unknown."""
    tokens = [plain(token) for token in re.findall(r"\d+|[^\W\d_]+", text[:70])]
    needs_month = sum(map(str.isdigit, tokens)) < 3
    kept = []
    for token in reversed(tokens):  # `mar` is also a Tuesday, which would come first
        if token.isdigit():
            kept.append(token)
        elif needs_month and len(_MONTH_BY_START.get(token, ())) == 1:
            kept.append(min(_MONTH_BY_START[token]))
            needs_month = False
        elif token not in _IDLE:
            return ""
    return " ".join(reversed(kept))


def _readings(bare: pd.Series, order: str | None) -> dict[str, pd.Series]:
    ordered = [spelling for name in ([order] if order else ORDERED) for spelling in ORDERED[name]]
    sample = bare.iloc[:: max(len(bare) // DAYS_SAMPLED, 1)]
    readings: dict[str, pd.Series] = {}
    for spelling in (*UNAMBIGUOUS, *ordered, *WHOLE_MONTHS):
        if readings and _read(sample, spelling).isna().all():
            continue
        readings[spelling] = _read(bare, spelling)
        is_certain = spelling in UNAMBIGUOUS and spelling != "%d %b %y"
        if is_certain and readings[spelling].count() == bare.ne("").sum():
            break
    if order == "ymd" and "%y %b %d" in readings:
        readings.pop("%d %b %y", None)
    if order is None and _are_months(readings):
        return {"%Y%m": readings["%Y%m"]}
    # 24-01-15 reads either way, but from one line to the next it is the day that moves.
    steps = {spelling: days.dropna().diff().abs().median() for spelling, days in readings.items()}
    for spelling in set(ORDERED["ymd"]) & set(readings) if order is None else ():
        rivals = [
            s for s in readings if s != spelling and 2 * readings[s].count() > readings[spelling].count()
        ]
        if rivals and not all(10 * steps[spelling] < steps[rival] for rival in rivals):
            del readings[spelling]
        else:
            readings = {s: days for s, days in readings.items() if s not in rivals}
    return readings


def _are_months(readings: dict[str, pd.Series]) -> bool:
    """200101, 200102, ... also read as days of January 2020, but those would go on past the 12th."""
    if "%Y%m" not in readings or readings["%Y%m"].count() < max(days.count() for days in readings.values()):
        return False
    return _is_month_by_month(readings["%Y%m"]) and readings["%Y%m"].count() > 5


def _is_month_by_month(days: pd.Series) -> bool:
    gaps = days.dropna().sort_values().diff().dropna().dt.days
    return bool(len(gaps) > 1 and days.dropna().dt.day.eq(1).all() and (gaps <= 31).mean() > 0.9)


def _read(bare: pd.Series, spelling: str) -> pd.Series:
    if " " not in spelling:  # strptime would read 202411 as the first of January
        bare = bare.where(bare.str.len() == len(spelling) + 2 * ("%Y" in spelling))
    days = pd.to_datetime(bare, format=spelling, errors="coerce").dt.as_unit("us")
    if "%y" in spelling:
        return days.mask(days.dt.year > pd.Timestamp.now().year + 1, days - pd.DateOffset(years=100))
    return days.where(days.dt.year.between(1800, 2200))


def _choose(readings: dict[str, pd.Series], examples: pd.Series) -> str:
    """`examples` are the distinct cells, by their first line."""
    best = max(readings, key=lambda spelling: readings[spelling].count())
    _refuse_both_orders(readings, best, examples)
    tied = {
        spelling: days
        for spelling, days in readings.items()
        if days.count() == readings[best].count() and (spelling == best or not days.equals(readings[best]))
    }
    on_weekdays = [spelling for spelling, days in tied.items() if not (days.dt.day_of_week >= 5).any()]
    if len(tied) == 1:
        return best
    # By chance the wrong order may miss the weekends too, but then its days lie months apart.
    is_settled = len(on_weekdays) == 1 and not any(map(_is_month_by_month, tied.values()))
    if is_settled and tied[on_weekdays[0]].sort_values().diff().median() <= pd.Timedelta(days=4):
        return on_weekdays[0]
    one, other = list(tied)[:2]
    line, cell = next(iter(examples[(tied[other].notna() & (tied[one] != tied[other])).to_numpy()].items()))
    raise AmbiguousOrder(
        f"line {line}: {cell!r} may be {in_words(one)} or {in_words(other)}, and neither the other lines nor "
        "the weekdays settle it; pass --date-order dmy or mdy"
    )


def _refuse_both_orders(readings: dict[str, pd.Series], best: str, examples: pd.Series) -> None:
    """A spreadsheet that swaps some dates has swapped others that look right either way."""
    alike = [days.notna() for spelling, days in readings.items() if in_words(spelling) == in_words(best)]
    for spelling, days in readings.items():
        only_this = days.notna().to_numpy() & ~np.any(alike, axis=0)
        if (
            OPPOSITES.get(spelling)
            and in_words(OPPOSITES[spelling]) == in_words(best)
            and only_this.sum() > 1
        ):
            line, cell = next(iter(examples[only_this].items()))
            raise InputError(
                f"line {line}: {cell!r} is {in_words(spelling)}, but most dates are {in_words(best)}; "
                "write them all one way, or split the file"
            )
