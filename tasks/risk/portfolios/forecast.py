"""From one estimation to the rows of the live tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tasks.core.rules import LARGEST_VARIANCE
from tasks.core.validate import Findings, validate
from tasks.risk.portfolios.jobs import PortfolioJob
from tasks.risk.portfolios.realized import pair_rows
from tasks.risk.portfolios.suites import forecasts_suite
from volmodels.core.sample import Array, Positions
from volmodels.multivariate.matrices import correlation
from volmodels.multivariate.model import Params
from volmodels.multivariate.portfolio import Projection
from volmodels.risk.outlook import Outlook

STAGE = "portfolio"
WHERE = "{model} from {origin_date:%Y-%m-%d}, horizon {horizon}"

Tables = dict[str, pd.DataFrame]


def forecast(
    job: PortfolioJob,
    params: Params | None,
    end: int,
    origins: Positions,
    horizons: Sequence[int],
    findings: Findings,
) -> tuple[Tables, Outlook | None]:
    """Volatility, shares and correlations by table, and the outlook for risk. `horizons` begin with 1.

    The EWMA stands in for a failed fit and for an impossible forecast, unless it is impossible too.
    """
    names, dates = job.panel.names, job.dates[origins]
    rows = pd.MultiIndex.from_product([dates, horizons], names=["origin_date", "horizon"]).to_frame(
        index=False
    )
    rows = rows.assign(symbol=job.holdings.portfolio, model=job.plan.name, fit_date=job.dates[end])
    ahead = job.project(
        *(job.stand_in() if params is None else (job.model, params)), end, origins, horizons[-1]
    )
    parts, tomorrow = _parts(ahead, horizons), ahead.tomorrow
    is_rejected = _check(rows, ahead, parts, horizons, findings)
    if is_rejected.any():
        stand_in = job.project(*job.stand_in(), end, origins, horizons[-1])
        parts = np.where(is_rejected[:, None], _parts(stand_in, horizons), parts)
        tomorrow = np.where(is_rejected[:: len(horizons), None, None], stand_in.tomorrow, tomorrow)

    status = "fallback" if params is None else "partial" if job.model.stand_ins(params, names) else "ok"
    rows = rows.assign(variance=parts.sum(axis=1), status=np.where(is_rejected, "fallback", status))
    rows = rows[rows.variance.between(0, LARGEST_VARIANCE, inclusive="right")]
    shares = rows.loc[rows.index.repeat(len(names)), ["model", "origin_date", "horizon"]].assign(
        symbol=np.tile(names, len(rows)),
        weight=np.tile(job.holdings.weights, len(rows)),
        variance_share=(parts[rows.index] / rows.variance.to_numpy()[:, None]).ravel(),
    )
    pairs = pd.concat(
        pair_rows(matrix, list(names)).assign(model=job.plan.name, origin_date=day)
        for day, matrix in zip(dates, tomorrow, strict=True)
    )
    tables = {
        "portfolio_forecasts": rows.assign(volatility=np.sqrt(rows.variance * job.days_per_year(end))),
        "portfolio_variance_shares": shares,
        "portfolio_correlations": pairs[pairs.origin_date.isin(rows.origin_date)],
    }
    return tables, None if params is None else job.outlook(ahead, end)


def _parts(ahead: Projection, horizons: Sequence[int]) -> Array:
    """Of the mean variance: a row per origin and horizon, a column per holding."""
    days = np.array(horizons)
    return (ahead.parts.cumsum(axis=1)[:, days - 1] / days[:, None]).reshape(-1, ahead.parts.shape[2])


def _check(
    rows: pd.DataFrame, ahead: Projection, parts: Array, horizons: Sequence[int], findings: Findings
) -> np.ndarray:
    with np.errstate(all="ignore"):
        least = np.linalg.eigvalsh(np.nan_to_num(correlation(ahead.tomorrow), posinf=0, neginf=0))[:, 0]
        rows = rows.assign(
            variance=parts.sum(axis=1),
            is_plausible=ahead.is_plausible[:, np.array(horizons) - 1].ravel(),
            least_eigenvalue=least.repeat(len(horizons)),
        )
    errors = validate(STAGE, *forecasts_suite(rows), WHERE, findings).errors
    findings.quarantine(STAGE, "portfolio_forecasts", rows.loc[errors.index], errors)
    return rows.index.isin(errors.index)
