"""The first page: every symbol in a table, the portfolios, and how the last runs went."""

from collections import Counter
from collections.abc import Callable, Iterable

from tasks.core.text import count
from tasks.report import words
from tasks.report.blocks import NO_FIGURE, Block, Cell, LeftOut, Page, Section, Table, Text, Tone, percent
from tasks.report.facts import TRAILING_DAYS, Row, grouped
from tasks.report.folder import page_of
from tasks.report.glance import Glance, change_cell, doubts_in, forecast_cell, percentile_cell, risk_cell
from tasks.report.reading import Reader
from warehouse import report
from warehouse.database import Database
from warehouse.health import open_findings

MOST_RUNS, MOST_HOLDINGS = 10, 5
OUTCOMES: dict[str, Tone] = {"completed": "good", "partial": "watch"}
TREATMENTS: dict[str, tuple[str, Tone]] = {"error": ("Quarantined", "bad"), "warning": ("Flagged", "watch")}


def overview(reader: Reader, glances: list[Glance]) -> Page:
    runs = report.recent_runs(reader.db, MOST_RUNS).to_pylist()
    lead: list[Block] = []
    if runs and runs[0]["status"] != "completed":
        lead.append(Text(f"The last run ended as {runs[0]['status']}: see the runs below.", "notice"))
    unwell = sum(glance.health.tone != "good" for glance in glances)
    subtitle = count(len(glances), "symbol") + (f", {unwell:,} to look into" if unwell else "")
    return Page(
        "Volatility overview",
        subtitle,
        [_symbols(glances), _portfolios(reader), _runs(runs), _findings(reader.db)],
        lead,
    )


def _symbols(glances: list[Glance]) -> Section | LeftOut:
    if not glances:
        return LeftOut("Symbols", "`volcast run FILE` reads prices and forecasts them.")

    def span(row: Row) -> str:
        return f"{row['model']}, {words.days(row['horizon'])}"

    def terms(row: Row) -> str:
        return f"{span(row)}, {words.level(row['level'])}"

    near, near_note = _usual(span, (glance.near for glance in glances))
    far, far_note = _usual(span, (glance.far for glance in glances))
    held, held_note = _usual(terms, (glance.risk for glance in glances))
    headings = [
        Cell("Symbol"),
        Cell("Forecast", note=near),
        Cell("Change", note="points"),
        Cell("Further out", note=far),
        Cell("Percentile", note="in its history"),
        Cell("Value at risk", note=held),
        Cell("As of"),
        Cell("Data"),
    ]
    lines = [
        [
            Cell(glance.symbol, note=_about(glance), link=page_of(glance.symbol)),
            forecast_cell(glance.near, near_note(glance.near), "" if glance.is_fresh else "not today's"),
            change_cell(glance.change),
            forecast_cell(glance.far, far_note(glance.far)),
            percentile_cell(glance.percentile),
            risk_cell(glance.risk, held_note(glance.risk)),
            Cell(str(glance.near["origin_date"])) if glance.near else NO_FIGURE,
            glance.health,
        ]
        for glance in glances
    ]
    said = (
        "Forecasts are volatility in % a year, averaged over the trading days ahead. The change is from the "
        "forecast of the trading day before, if one was made. The percentile ranks the forecast among the "
        f"symbol's past {TRAILING_DAYS}-day volatility. Implied volatility is forecast for the last of the "
        "days ahead, and ranked among its daily closes. "
        "Value at risk is the fall in the log price, for a long position."
    )
    return Section("Symbols", [Table(headings, lines, range(1, 6), is_searchable=True), Text(said, "aside")])


def _usual(
    label: Callable[[Row], str], rows: Iterable[Row | None]
) -> tuple[str, Callable[[Row | None], str]]:
    """The commonest label heads a column. The function gives the note for a row that departs from it."""
    usual = next((name for name, _ in Counter(map(label, filter(None, rows))).most_common(1)), "")
    return usual, lambda row: label(row) if row and label(row) != usual else ""


def _about(glance: Glance) -> str:
    target = glance.near["target"] if glance.near else "close_to_close"
    kind = "" if target == "close_to_close" else words.KINDS_OF_VOLATILITY[target].capitalize()
    return ". ".join(filter(None, [glance.description, kind]))


def _portfolios(reader: Reader) -> Section | LeftOut:
    lines, figures = [], report.portfolios(reader.db).to_pylist()
    for portfolio, of_portfolio in grouped(figures, "portfolio").items():
        for rows in grouped(of_portfolio, "model").values():
            row = min(rows, key=lambda row: [*reader.methods, row["method"]].index(row["method"]))
            is_late = row["origin_date"] < reader.due_dates.get(portfolio, row["origin_date"])
            terms = f"{words.days(row['horizon'])}, {words.level(row['level'])}, {row['method']}"
            lines.append(
                [
                    Cell(portfolio, note=_holdings(row)),
                    Cell(row["model"], note="partly an EWMA" if row["status"] == "partial" else ""),
                    forecast_cell(row, words.days(row["horizon"])),
                    risk_cell(row, terms),
                    percent(row["expected_shortfall"], 2),
                    Cell(
                        str(row["origin_date"]), note="late" if is_late else "", tone="bad" if is_late else ""
                    ),
                ]
            )
    if not lines:
        return LeftOut("Portfolios", "Give weights under `[portfolio.NAME]` in volcast.toml.")
    headings = [
        *(Cell("Portfolio"), Cell("Model"), Cell("Forecast", note="% a year")),
        *(Cell("Value at risk"), Cell("Expected shortfall"), Cell("As of")),
    ]
    notices = [Text(f"In doubt: {doubt}.", "notice") for doubt in doubts_in(figures)]
    return Section("Portfolios", [Table(headings, lines, range(2, 5)), *notices])


def _holdings(row: Row) -> str:
    held = [
        f"{symbol} {100 * weight:.3g}%"
        for symbol, weight in zip(row["holdings"], row["weights"], strict=True)
    ]
    more = f", and {len(held) - MOST_HOLDINGS:,} more" if len(held) > MOST_HOLDINGS else ""
    return ", ".join(held[:MOST_HOLDINGS]) + more


def _runs(runs: list[Row]) -> Section | LeftOut:
    if not runs:
        return LeftOut("Recent runs", "`volcast daily` is the usual one.")
    lines = [
        [
            Cell(run["flow"], note=f"{run['started_at']:%Y-%m-%d %H:%M} UTC"),
            NO_FIGURE if run["seconds"] is None else Cell(f"{run['seconds']:,.0f} s"),
            Cell(
                run["status"].capitalize(), note=run["message"] or "", tone=OUTCOMES.get(run["status"], "bad")
            ),
        ]
        for run in runs
    ]
    return Section("Recent runs", [Table([Cell("Run"), Cell("Took"), Cell("Outcome")], lines, [1])])


def _findings(db: Database) -> Section:
    lines = []
    for row in open_findings(db).to_pylist():
        treatment, tone = TREATMENTS[row["severity"]]
        extent = f"{count(row['rows'], 'row')}, {count(row['symbols'], 'symbol')}"
        finding = Cell(f"{row['stage']}: {row['finding']}", note=row["example"])
        lines.append([Cell(treatment, note=extent, tone=tone), finding])
    if not lines:
        return Section("Findings", [Text("The checks of the last runs found nothing.")])
    return Section("Findings", [Table([Cell("Rows"), Cell("Finding", note="with an example")], lines)])
