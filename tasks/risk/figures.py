"""From a job to its risk figures, the same way live and in the backtest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.forecasting.jobs import Job
from volmodels.core.sample import Positions
from volmodels.core.windows import Windows
from volmodels.risk.assessment import Assessment, assess
from volmodels.risk.filtering import Params, outlooks
from volmodels.risk.outlook import Outlook
from volmodels.risk.rules import LEAST_RETURNS, Rules

#: A model that is fitted to several series gives its risk from the first of these.
TARGETS = ("close_to_close", "realized", "implied")


def best_job(jobs: Iterable[Job]) -> Job | None:
    """Of one model's jobs on one symbol. Without returns there is no loss to speak of."""
    able = [job for job in jobs if np.isfinite(job.sample["returns"]).sum() >= LEAST_RETURNS]
    return min(able, key=lambda job: TARGETS.index(job.model.target), default=None)


def assess_job(
    job: Job,
    windows: Windows,
    rules: Rules,
    stored: Sequence[Params] | None = None,
    wanted: Positions | None = None,
) -> tuple[Assessment, Outlook | None]:
    """The figures, and the newest estimation's outlook. Without `stored` parameters, it estimates."""
    ahead = outlooks(job.model, job.sample, windows, job.window, max(rules.horizons), stored)
    # A day without the model's measure still had its loss, which historical simulation must see.
    found = assess(job.history["returns"], windows, ahead, rules, job.days, wanted)
    return labelled(found, job.history.symbol, job.plan.name, job.dates), ahead[-1]


def labelled(found: Assessment, symbol: str, model: str, dates: pd.Index) -> Assessment:
    days = {f"{name}_date": dates.to_numpy()[found.rows[name].to_numpy()] for name in ("origin", "fit")}
    names = pd.DataFrame({"symbol": symbol, "model": model, **days}, found.rows.index)
    return replace(found, rows=pd.concat([found.rows, names], axis=1))
