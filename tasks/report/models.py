"""The sections on the models: how well they did, what `auto` makes of them, and their parameters."""

import json

import numpy as np

from tasks.core.text import count
from tasks.report import words
from tasks.report.blocks import Block, Cell, Grid, LeftOut, Section, Tabs, Text, by_horizon
from tasks.report.charts import DATES, Axis, Chart, Trace, bar_look, line_look
from tasks.report.facts import Facts, Row, grouped

IN_THE_SET = "\N{CHECK MARK}"
HEAD_START = (
    "auto and mean start from coefficients pooled on stock markets up to 2021, which flatters their record "
    "in those years."
)
#: A model with more has a weight or a coefficient for each of many lags, which nobody reads one by one.
MOST_PARAMETERS = 16
ESTIMATE = Axis("Estimate, for decimal daily data")


def track_record(facts: Facts) -> Section | LeftOut:
    title = "Track record"
    if not facts.scores:
        return LeftOut(title, "`volcast backtest` ranks the models, once there is more than a year of data.")
    views = {
        words.TARGETS[target]: [*_leaderboard(scores), *_loss_differences(facts, scores)]
        for target, scores in grouped(facts.scores, "target").items()
    }
    is_pooled = any(row["model"] in ("auto", "mean") for row in facts.scores)
    return Section(title, [Tabs(views), *([Text(HEAD_START, "aside")] if is_pooled else [])])


def _leaderboard(scores: list[Row]) -> list[Block]:
    headings = {
        ahead: Cell(words.days(ahead), note=count(rows[0]["origins"], "forecast"))
        for ahead, rows in grouped(scores, "horizon").items()
    }
    lines = [
        (model, {row["horizon"]: _score_cell(row) for row in rows})
        for model, rows in grouped(scores, "model").items()
    ]
    said = (
        f"Each model forecast from every past day, with the data known then, up to "
        f"{words.day(scores[0]['through_date'])}. The figures are its mean error (QLIKE, no unit): lower is "
        f"better. {IN_THE_SET} marks the 90% confidence set: the models not shown to be worse than the best."
    )
    return [Text(said), by_horizon(headings, lines)]


def _score_cell(row: Row) -> Cell:
    text, note = f"{row['qlike']:.4f}", f"rank {row['rank']}"
    if row["fallbacks"]:
        note += f", {count(row['fallbacks'], 'fallback')}"
    return Cell(f"{IN_THE_SET} {text}", note=note, tone="good") if row["in_mcs"] else Cell(text, note=note)


def _loss_differences(facts: Facts, scores: list[Row]) -> list[Block]:
    target, ranked = scores[0]["target"], list(grouped(scores, "model"))
    leading = [row["model"] for row in facts.forecasts if row["target"] == target and row["model"] in ranked]
    base = (leading or ranked)[0]
    y = Axis("Extra error, summed (QLIKE, no unit)", has_zero=True)
    views: dict[str, list[Block]] = {}
    for horizon in grouped(scores, "horizon"):
        months, losses = _shared_months(facts, target, horizon)
        if base in losses and len(losses) > 1 and len(months) > 1:
            traces = [
                Trace(
                    model,
                    months,
                    np.cumsum(losses[model] - losses[base]),
                    **line_look(facts.number_of(model)),
                )
                for model in ranked
                if model in losses and model != base
            ]
            views[words.days(horizon)] = [Chart(f"Each model's error less that of {base}", DATES, y, traces)]
    said = (
        f"When did the differences arise? Each line adds up a model's error less that of {base}, "
        f"month by month. While a line rises, {base} is doing better."
    )
    return [Text(said), Tabs(views)] if views else []


def _shared_months(facts: Facts, target: str, horizon: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The months in which all models forecast on as many days, and each model's losses in them."""
    sums = facts.monthly_losses
    if not sums or not len(rows := np.flatnonzero((sums["target"] == target) & (sums["horizon"] == horizon))):
        return np.empty(0), {}
    months = np.unique(np.concatenate(sums["last_days"][rows]))
    origins, losses = np.zeros((2, len(rows), len(months)))
    for line, row in enumerate(rows):
        places = months.searchsorted(sums["last_days"][row])
        origins[line, places], losses[line, places] = sums["origins"][row], sums["losses"][row]
    is_shared = (origins == origins[0]).all(axis=0)
    return months[is_shared], dict(zip(sums["model"][rows], losses[:, is_shared], strict=True))


def weights(facts: Facts) -> Section | LeftOut:
    views: dict[str, list[Block]] = {}
    names = []
    for (model, target), fits in _running(facts, is_combination=True).items():
        if words.TARGETS[target] not in views:
            names.append(model)
            views[words.TARGETS[target]] = _shares(fits[-1])
    if not views:
        return LeftOut("What auto listens to", "It needs a forecast by `auto`, one of the `models`.")
    return Section(f"What {names[0]} listens to", [Tabs(views)])


def _shares(fit: Row) -> list[Block]:
    shares: dict[str, dict[int, float]] = {}
    for name, value in json.loads(fit["params"]).items():
        if name.startswith("weight.") and value:
            _, member, horizon = name.split(".")
            shares.setdefault(member, {})[int(horizon)] = value
    traces = [
        Trace(member, list(own), list(own.values()), **bar_look(number))
        for number, (member, own) in enumerate(shares.items())
    ]
    x, y = Axis("Trading days ahead", "category"), Axis("Share of the forecast, %", is_percent=True)
    said = (
        f"The forecast of {fit['model']} is a mix of these members, as set on {words.day(fit['fit_date'])}. "
        "A bar holds for the days after the bar to its left, up to its own."
    )
    return [Chart("Weights by horizon", x, y, traces), Text(said, "aside")]


def parameters(facts: Facts) -> Section | LeftOut:
    title = "Parameters through time"
    running = _running(facts, is_combination=False)
    views: dict[str, list[Block]] = {}
    for (model, target), fits in running.items():
        if charts := _paths(fits):
            is_ambiguous = sum(name == model for name, _ in running) > 1
            views[f"{model}, {words.TARGETS[target].lower()}" if is_ambiguous else model] = [Grid(charts)]
    if not views:
        return LeftOut(
            title, "It needs two estimations of a model. `volcast daily --from DATE` adds past ones."
        )
    said = "Each point is a live estimation. Parameters that leap about are poorly determined."
    return Section(title, [Tabs(views), Text(said, "aside")])


def _paths(fits: list[Row]) -> list[Chart]:
    """Of the parameters that have moved."""
    if len(fits) < 2:
        return []
    dates = np.array([fit["fit_date"] for fit in fits], "datetime64[D]")
    estimates = [json.loads(fit["params"]) for fit in fits]
    charts = []
    for name in list(estimates[-1])[:MOST_PARAMETERS]:
        values = np.array([row.get(name) for row in estimates], float)
        if (values != values[-1]).any():
            charts.append(Chart(name, DATES, ESTIMATE, [Trace(name, dates, values, style="with_dots")]))
    return charts


def _running(facts: Facts, is_combination: bool) -> dict[tuple[str, str], list[Row]]:
    """The fits by model and target, in the order of the forecasts. Retired models are left out."""
    fits: dict[tuple[str, str], list[Row]] = {(row["model"], row["target"]): [] for row in facts.forecasts}
    for fit in facts.fits:
        if fit["is_combination"] == is_combination:
            fits.get((fit["model"], fit["target"]), []).append(fit)
    return {key: rows for key, rows in fits.items() if rows}
