"""The first page: every symbol in a table, the portfolios, and how the last runs went."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterable

from tasks.core.text import count
from tasks.report.blocks import (
    KINDS_OF_VOLATILITY,
    NO_FIGURE,
    Block,
    Cell,
    HtmlPage,
    HtmlTable,
    PageSection,
    Text,
    Tone,
    format_days,
    format_level,
    percent,
)
from tasks.report.summary import (
    Summary,
    change_cell,
    doubt_notices,
    forecast_cell,
    percentile_cell,
    risk_cell,
)
from tasks.report.symbol_data import TRAILING_DAYS, ReportReader, Row, group_by
from warehouse import report
from warehouse.database import Database
from warehouse.health import open_findings

INDEX, PAGES = "index.html", "symbols"
#: Names that mean the same file on every system. Windows keeps some for devices.
PLAIN_NAME = re.compile(r"(?!(?:CON|PRN|AUX|NUL|COM\d|LPT\d)$)[A-Z0-9_]{1,40}")
MOST_RUNS, MOST_HOLDINGS = 10, 5
OUTCOMES: dict[str, Tone] = {"completed": "good", "partial": "watch"}
TREATMENTS: dict[str, tuple[str, Tone]] = {"error": ("Quarantined", "bad"), "warning": ("Flagged", "watch")}


def overview_page(reader: ReportReader, summaries: list[Summary]) -> HtmlPage:
    runs = report.recent_runs(reader.db, MOST_RUNS).to_pylist()
    lead: list[Block] = []
    if runs and runs[0]["status"] != "completed":
        lead.append(Text(f"The last run ended as {runs[0]['status']}: see the runs below.", "notice"))
    flagged = sum(summary.health.tone != "good" for summary in summaries)
    subtitle = count(len(summaries), "symbol") + (f", {flagged:,} to look into" if flagged else "")
    sections = [_symbols(summaries), _portfolios(reader), _runs(runs), _findings(reader.db)]
    return HtmlPage("Volatility overview", subtitle, sections, lead)


def _symbols(summaries: list[Summary]) -> PageSection:
    if not summaries:
        return PageSection("Symbols", remedy="`volcast run FILE` reads prices and forecasts them.")

    def span(row: Row) -> str:
        return f"{row['model']}, {format_days(row['horizon'])}"

    def terms(row: Row) -> str:
        return f"{span(row)}, {format_level(row['level'])}"

    near, near_note = _commonest_label(span, (summary.near for summary in summaries))
    far, far_note = _commonest_label(span, (summary.far for summary in summaries))
    held, held_note = _commonest_label(terms, (summary.risk for summary in summaries))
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
            Cell(summary.symbol, note=_describe_symbol(summary), link=page_of(summary.symbol)),
            forecast_cell(summary.near, near_note(summary.near), "" if summary.is_fresh else "not today's"),
            change_cell(summary.change),
            forecast_cell(summary.far, far_note(summary.far)),
            percentile_cell(summary.percentile),
            risk_cell(summary.risk, held_note(summary.risk)),
            Cell(str(summary.near["origin_date"])) if summary.near else NO_FIGURE,
            summary.health,
        ]
        for summary in summaries
    ]
    text = (
        "Forecasts are volatility in % a year, averaged over the trading days ahead. The change is from the "
        "forecast of the trading day before, if one was made. The percentile ranks the forecast among the "
        f"symbol's past {TRAILING_DAYS}-day volatility. Implied volatility is forecast for the last of the "
        "days ahead, and ranked among its daily closes. "
        "Value at risk is the fall in the log price, for a long position."
    )
    return PageSection(
        "Symbols", [HtmlTable(headings, lines, range(1, 6), is_searchable=True), Text(text, "aside")]
    )


def _commonest_label(
    label: Callable[[Row], str], rows: Iterable[Row | None]
) -> tuple[str, Callable[[Row | None], str]]:
    """The commonest label heads a column. The function gives the note for a row that departs from it."""
    usual = next((name for name, _ in Counter(map(label, filter(None, rows))).most_common(1)), "")
    return usual, lambda row: label(row) if row and label(row) != usual else ""


def _describe_symbol(summary: Summary) -> str:
    target = summary.near["target"] if summary.near else "close_to_close"
    kind = "" if target == "close_to_close" else KINDS_OF_VOLATILITY[target].capitalize()
    return ". ".join(filter(None, [summary.description, kind]))


def _portfolios(reader: ReportReader) -> PageSection:
    lines, figures = [], report.portfolios(reader.db).to_pylist()
    for portfolio, of_portfolio in group_by(figures, "portfolio").items():
        for rows in group_by(of_portfolio, "model").values():
            row = min(rows, key=lambda row: [*reader.methods, row["method"]].index(row["method"]))
            is_late = row["origin_date"] < reader.due_dates.get(portfolio, row["origin_date"])
            origin = str(row["origin_date"])
            terms = f"{format_days(row['horizon'])}, {format_level(row['level'])}, {row['method']}"
            lines.append(
                [
                    Cell(portfolio, note=_holdings(row)),
                    Cell(row["model"], note="partly an EWMA" if row["status"] == "partial" else ""),
                    forecast_cell(row, format_days(row["horizon"])),
                    risk_cell(row, terms),
                    percent(row["expected_shortfall"], 2),
                    Cell(origin, note="late", tone="bad") if is_late else Cell(origin),
                ]
            )
    if not lines:
        return PageSection("Portfolios", remedy="Give weights under `[portfolio.NAME]` in volcast.toml.")
    headings = [
        *(Cell("Portfolio"), Cell("Model"), Cell("Forecast", note="% a year")),
        *(Cell("Value at risk"), Cell("Expected shortfall"), Cell("As of")),
    ]
    return PageSection("Portfolios", [HtmlTable(headings, lines, range(2, 5)), *doubt_notices(figures)])


def _holdings(row: Row) -> str:
    held = [
        f"{symbol} {100 * weight:.3g}%"
        for symbol, weight in zip(row["holdings"], row["weights"], strict=True)
    ]
    more = f", and {len(held) - MOST_HOLDINGS:,} more" if len(held) > MOST_HOLDINGS else ""
    return ", ".join(held[:MOST_HOLDINGS]) + more


def _runs(runs: list[Row]) -> PageSection:
    if not runs:
        return PageSection("Recent runs", remedy="`volcast daily` is the usual one.")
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
    return PageSection("Recent runs", [HtmlTable([Cell("Run"), Cell("Took"), Cell("Outcome")], lines, [1])])


def _findings(db: Database) -> PageSection:
    lines = []
    for row in open_findings(db).to_pylist():
        treatment, tone = TREATMENTS[row["severity"]]
        extent = f"{count(row['rows'], 'row')}, {count(row['symbols'], 'symbol')}"
        finding = Cell(f"{row['stage']}: {row['finding']}", note=row["example"])
        lines.append([Cell(treatment, note=extent, tone=tone), finding])
    if not lines:
        return PageSection("Findings", [Text("The checks of the last runs found nothing.")])
    return PageSection(
        "Findings", [HtmlTable([Cell("Rows"), Cell("Finding", note="with an example")], lines)]
    )


def page_of(symbol: str) -> str:
    """The path of a symbol's page from the index. Unusual names get a digest, so that no two share one."""
    if not PLAIN_NAME.fullmatch(symbol):
        digest = hashlib.sha256(symbol.encode(errors="replace")).hexdigest()[:12]
        symbol = "-".join([*re.findall("[A-Za-z0-9]+", symbol[:40]), digest])
    return f"{PAGES}/{symbol}.html"
