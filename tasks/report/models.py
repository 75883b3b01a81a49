"""The sections on the models: their backtest scores, the weights of `auto`, and their parameters."""

import json

import numpy as np

from tasks.core.text import count
from tasks.report.blocks import (
    DATES,
    TARGETS,
    Axis,
    Block,
    Cell,
    Chart,
    ChartGrid,
    ChartTrace,
    PageSection,
    Tabs,
    Text,
    bar_style,
    by_horizon,
    format_date,
    format_days,
)
from tasks.report.symbol_data import Row, SymbolData, group_by

IN_MCS = "\N{CHECK MARK}"
POOLED_PRIOR_NOTE = (
    "auto and mean start from coefficients pooled on stock markets up to 2021, which flatters their record "
    "in those years."
)
#: A model with more has a weight or a coefficient for each of many lags, which nobody reads one by one.
MOST_PARAMETERS = 16
ESTIMATE = Axis("Estimate, for decimal daily data")


def track_record(data: SymbolData) -> PageSection:
    title = "Track record"
    if not data.scores:
        return PageSection(
            title, remedy="`volcast backtest` ranks the models, once there is more than a year of data."
        )
    views = {
        TARGETS[target]: [*_leaderboard(scores), *_loss_differences(data, scores)]
        for target, scores in group_by(data.scores, "target").items()
    }
    is_pooled = any(row["model"] in ("auto", "mean") for row in data.scores)
    return PageSection(title, [Tabs(views), *([Text(POOLED_PRIOR_NOTE, "aside")] if is_pooled else [])])


def _leaderboard(scores: list[Row]) -> list[Block]:
    headings = {
        ahead: Cell(format_days(ahead), note=count(rows[0]["origins"], "forecast"))
        for ahead, rows in group_by(scores, "horizon").items()
    }
    lines = [
        (model, {row["horizon"]: _score_cell(row) for row in rows})
        for model, rows in group_by(scores, "model").items()
    ]
    last_day = format_date(scores[0]["through_date"])
    text = (
        f"Each model forecast from every past day, with the data known then, up to {last_day}. "
        "The figures are its mean error (QLIKE, no unit): lower is better. "
        f"{IN_MCS} marks the 90% confidence set: the models not shown to be worse than the best."
    )
    return [Text(text), by_horizon(headings, lines)]


def _score_cell(row: Row) -> Cell:
    text, note = f"{row['qlike']:.4f}", f"rank {row['rank']}"
    if row["fallbacks"]:
        note += f", {count(row['fallbacks'], 'fallback')}"
    return Cell(f"{IN_MCS} {text}", note=note, tone="good") if row["in_mcs"] else Cell(text, note=note)


def _loss_differences(data: SymbolData, scores: list[Row]) -> list[Block]:
    target, ranked = scores[0]["target"], list(group_by(scores, "model"))
    leading = [row["model"] for row in data.forecasts if row["target"] == target and row["model"] in ranked]
    base = (leading or ranked)[0]
    y = Axis("Extra error, summed (QLIKE, no unit)", has_zero=True)
    views: dict[str, list[Block]] = {}
    for horizon in group_by(scores, "horizon"):
        months, losses = _shared_months(data, target, horizon)
        if base in losses and len(losses) > 1 and len(months) > 1:
            others = [model for model in ranked if model in losses and model != base]
            sums = {model: np.cumsum(losses[model] - losses[base]) for model in others}
            traces = [ChartTrace(model, months, sums[model], **data.line_style(model)) for model in others]
            views[format_days(horizon)] = [Chart(f"Each model's error less that of {base}", DATES, y, traces)]
    text = (
        f"When did the differences arise? Each line adds up a model's error less that of {base}, "
        f"month by month. While a line rises, {base} is doing better."
    )
    return [Text(text), Tabs(views)] if views else []


def _shared_months(data: SymbolData, target: str, horizon: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The months in which all models forecast on as many days, and each model's losses in them."""
    sums = data.monthly_losses
    if not sums or not len(rows := np.flatnonzero((sums["target"] == target) & (sums["horizon"] == horizon))):
        return np.empty(0), {}
    months = np.unique(np.concatenate(sums["last_days"][rows]))
    origins, losses = np.zeros((2, len(rows), len(months)))
    for line, row in enumerate(rows):
        places = months.searchsorted(sums["last_days"][row])
        origins[line, places], losses[line, places] = sums["origins"][row], sums["losses"][row]
    is_shared = (origins == origins[0]).all(axis=0)
    return months[is_shared], dict(zip(sums["model"][rows], losses[:, is_shared], strict=True))


def weights(data: SymbolData) -> PageSection:
    views: dict[str, list[Block]] = {}
    names = []
    for (model, target), fits in _live_fits(data, is_combination=True).items():
        if TARGETS[target] not in views:
            names.append(model)
            views[TARGETS[target]] = _weight_chart(fits[-1])
    if not views:
        return PageSection(
            "What auto listens to", remedy="It needs a forecast by `auto`, one of the `models`."
        )
    return PageSection(f"What {names[0]} listens to", [Tabs(views)])


def _weight_chart(fit: Row) -> list[Block]:
    shares: dict[str, dict[int, float]] = {}
    for name, value in json.loads(fit["params"]).items():
        if name.startswith("weight.") and value:
            _, member, horizon = name.split(".")
            shares.setdefault(member, {})[int(horizon)] = value
    traces = [
        ChartTrace(member, list(own), list(own.values()), **bar_style(number))
        for number, (member, own) in enumerate(shares.items())
    ]
    x, y = Axis("Trading days ahead", "category"), Axis("Share of the forecast, %", is_percent=True)
    text = (
        f"The forecast of {fit['model']} is a mix of these members, as set on {format_date(fit['fit_date'])}."
        " A bar holds for the days after the bar to its left, up to its own."
    )
    return [Chart("Weights by horizon", x, y, traces), Text(text, "aside")]


def parameters(data: SymbolData) -> PageSection:
    title = "Parameters through time"
    running = _live_fits(data, is_combination=False)
    views: dict[str, list[Block]] = {}
    for (model, target), fits in running.items():
        if charts := _parameter_charts(fits):
            is_ambiguous = sum(name == model for name, _ in running) > 1
            views[f"{model}, {TARGETS[target].lower()}" if is_ambiguous else model] = [ChartGrid(charts)]
    if not views:
        return PageSection(
            title, remedy="It needs two estimations of a model. `volcast daily --from DATE` adds past ones."
        )
    text = "Each point is a live estimation. Parameters that leap about are poorly determined."
    return PageSection(title, [Tabs(views), Text(text, "aside")])


def _parameter_charts(fits: list[Row]) -> list[Chart]:
    """A chart for each parameter that has changed between fits."""
    if len(fits) < 2:
        return []
    dates = np.array([fit["fit_date"] for fit in fits], "datetime64[D]")
    estimates = [json.loads(fit["params"]) for fit in fits]
    charts = []
    for name in list(estimates[-1])[:MOST_PARAMETERS]:
        values = np.array([row.get(name) for row in estimates], float)
        if (values != values[-1]).any():
            charts.append(Chart(name, DATES, ESTIMATE, [ChartTrace(name, dates, values, style="with_dots")]))
    return charts


def _live_fits(data: SymbolData, is_combination: bool) -> dict[tuple[str, str], list[Row]]:
    """The fits by model and target, in the order of the forecasts. Retired models are left out."""
    fits: dict[tuple[str, str], list[Row]] = {(row["model"], row["target"]): [] for row in data.forecasts}
    for fit in data.fits:
        if fit["is_combination"] == is_combination:
            fits.get((fit["model"], fit["target"]), []).append(fit)
    return {key: rows for key, rows in fits.items() if rows}
