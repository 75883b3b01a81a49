"""Estimate where `auto`'s learning starts, and write volmodels/combined/pooled.py.

python benchmarks/auto_priors.py DATA_FOLDER
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from auto_markets import daily, held_out, indices, stocks

from volmodels.combined import pooled, priors
from volmodels.combined.buckets import BUCKET_ENDS
from volmodels.combined.features import TERM_GROUPS
from volmodels.combined.learning import LARGEST_RATIO
from volmodels.combined.member_forecasts import MemberForecasts
from volmodels.combined.model import Auto
from volmodels.core.inputs import build_sample
from volmodels.core.model import BOUNDS, Target
from volmodels.core.sample import MONTH, Array, Sample

GROUPS = np.array([group for group in TERM_GROUPS if group not in ("weekday", "quarter")])
#: Days at the start of a history that are left out.
BURN_IN = 60
HEADER = "Written by benchmarks/auto_priors.py. A column per horizon bucket; a row per term, or per bound."


def gamma_regression(terms: Array, ratios: Array, centre: Array, penalty: Array) -> Array:
    """The minimum of QLIKE plus a ridge penalty around `centre`."""
    terms, ratios, found = terms[~np.isnan(ratios)], ratios[~np.isnan(ratios)], centre.copy()
    for _ in range(100):
        surprises = np.minimum(ratios * np.exp(-terms @ found), LARGEST_RATIO)
        curvature = (terms.T * (0.3 + 0.7 * surprises)) @ terms + np.diag(penalty)
        step = np.linalg.solve(curvature, terms.T @ (surprises - 1) - penalty * (found - centre))
        found += step / max(1, np.abs(terms @ step).max() / 2)
        if np.abs(step).max() < 1e-4:
            return found
    raise RuntimeError("the regression did not converge")


def sample_of(days: pd.DataFrame) -> Sample:
    return build_sample(days.get("returns"), days.get("rv"), days.get("implied"), needs=("rv", "implied"))


def members_of(days: pd.DataFrame, target: Target) -> MemberForecasts:
    sample = sample_of(days).with_days()
    return MemberForecasts(sample, Auto(target=target).observed(sample), target, {})


def pool(markets: Iterable[pd.DataFrame], measure: str, centre: Array, before: str = "2100") -> Array:
    """Overlapping outcomes tell less, so the pull towards `centre` grows with the horizon."""
    terms, ratios = [], []
    for days in markets:
        if len(days := days[days.index < before]) > BURN_IN:
            members = members_of(days, "realized" if measure == "rv" else "close_to_close")
            base, own = members.design(measure)
            terms.append(own[BURN_IN:, : len(GROUPS)])
            ratios.append((members.training_targets / base[:, None])[BURN_IN:])
    rows = []
    for bucket, end in enumerate(BUCKET_ENDS):
        penalty = 30 + end * np.select([GROUPS == "constant", GROUPS == "volatility"], [0, 10], 50)
        penalty = np.where((GROUPS == "year_end") & (end > MONTH), 1e9, penalty)
        rows.append(gamma_regression(np.vstack(terms), np.vstack(ratios)[:, bucket], centre[bucket], penalty))
    return np.array(rows)


def pool_errors(markets: Iterable[pd.DataFrame], target: Target) -> Array:
    model = Auto(target=target)
    ratios = [model.error_ratios(model.track_record(sample_of(days).with_days())) for days in markets]
    return np.nanquantile(np.vstack(ratios), list(BOUNDS.values()), axis=0).T


def as_text(table: Array, digits: int) -> str:
    return "\n" + "".join(f"    {' '.join(f'{x:z7.{digits}f}' for x in row)}\n" for row in table.T)


def tuning_markets(data: Path) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    measured, closed = (
        [days for name, days in each.items() if not held_out(name, each)]
        for each in (indices(data), stocks(data))
    )
    return measured, closed + [days[["returns"]] for days in measured]


def estimate_coefficients(data: Path, before: str = "2100") -> None:
    """Put them in the place of the shipped ones, for this process."""
    measured, closed = tuning_markets(data)
    closes = pool(closed, "closes", np.zeros((len(BUCKET_ENDS), len(GROUPS))), before)
    pooled.COEFFICIENTS["closes"] = as_text(closes, 3)
    pooled.COEFFICIENTS["rv"] = as_text(pool(measured, "rv", closes, before), 3)
    priors.coefficients.cache_clear()


def main(data: Path) -> None:
    estimate_coefficients(data)
    measured, closed = tuning_markets(data)
    pooled.QUANTILES["squares"] = as_text(pool_errors(closed, "close_to_close"), 4)
    pooled.QUANTILES["measured"] = as_text(pool_errors(measured, "realized"), 4)
    implied = daily(data, "vxo_1986_2018.csv").close.to_frame("implied")
    pooled.QUANTILES["implied"] = as_text(pool_errors([implied], "implied"), 4)

    text = f'"""{HEADER}"""\n'
    for name in ("COEFFICIENTS", "QUANTILES"):
        tables = "".join(f'    "{key}": """{table}    """,\n' for key, table in getattr(pooled, name).items())
        text += f"\n{name} = {{\n{tables}}}\n"
    Path(pooled.__file__).write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
