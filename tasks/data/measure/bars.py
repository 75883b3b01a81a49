"""Take any number of bars through the workers, in pieces of bounded size."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order, isolated
from tasks.core.run import Run
from tasks.core.validate import Findings
from tasks.data.measure.sessions import measure_sessions
from tasks.data.measure.settings import MeasureSettings
from warehouse.database import Database
from warehouse.measures import Span, bars_around

BARS_PER_PIECE = 500_000


@dataclass(frozen=True)
class Piece:
    settings: MeasureSettings
    bars: dict[Span, pd.DataFrame]


def measure_bars(run: Run, spans: list[Span], settings: MeasureSettings) -> dict[str, pd.DataFrame]:
    """The sessions of each symbol whose spans could all be measured."""
    pieces: list[list[Span]] = []
    for span in spans:
        if not pieces or sum(other.bars for other in pieces[-1]) + span.bars > BARS_PER_PIECE:
            pieces.append([])
        pieces[-1].append(span)

    parts, failed = defaultdict(list), set()
    for piece, measured in in_order(run, pieces, partial(_load, run.db, settings), measure_piece):
        failed |= {span.symbol for span in piece if span not in measured}
        for span, sessions in measured.items():
            parts[span.symbol].append(sessions)
    return {symbol: pd.concat(sessions) for symbol, sessions in parts.items() if symbol not in failed}


def _load(db: Database, settings: MeasureSettings, spans: list[Span]) -> Piece:
    return Piece(settings, {span: bars_around(db, span) for span in spans})


@task(name="measure-bars", cache_policy=NO_CACHE)
def measure_piece(piece: Piece) -> tuple[dict[Span, pd.DataFrame], Findings]:
    findings, measured = Findings(), {}
    for span, bars in piece.bars.items():
        with isolated(findings, f"measuring {span.symbol}"):
            in_time = bars if bars.ts.is_monotonic_increasing else bars.sort_values("ts")
            sessions = measure_sessions(in_time, span.calendar, piece.settings)
            measured[span] = sessions.loc[span.first_date : span.last_date]
    return measured, findings
