"""All tests of several models' variance forecasts, as tables. The loss is QLIKE."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volmodels.core.sample import Array
from volmodels.evaluation.confidence_set import model_confidence_set
from volmodels.evaluation.long_run import LongRunCovariance
from volmodels.evaluation.losses import qlike
from volmodels.evaluation.pairs import loss_differences, sign_tests, wilcoxon_tests
from volmodels.evaluation.regressions import mincer_zarnowitz, rival_scores


@dataclass(frozen=True)
class ModelComparison:
    models: list[str]
    actual: Array
    #: A row per model, without gaps.
    forecasts: Array
    horizon: int

    @property
    def losses(self) -> Array:
        """QLIKE without the terms common to all models, which are undefined for an outcome of zero."""
        return self.actual / self.forecasts + np.log(self.forecasts)

    def model_tests(self) -> pd.DataFrame:
        best = model_confidence_set(dict(zip(self.models, self.losses, strict=True)), self.horizon)
        return pd.DataFrame(map(self._test_model, self.forecasts)).assign(
            model=self.models,
            origins=len(self.actual),
            in_mcs=[model in best.included for model in self.models],
            mcs_p_value=best.p_values.to_numpy(),
        )

    def pair_tests(self) -> pd.DataFrame:
        """A row for each ordered pair of models. It needs at least two."""
        long_run, losses = LongRunCovariance(len(self.actual), self.horizon), self.losses
        rounds = [self._compare(loss_differences(losses[i], losses[i + 1 :])) for i in range(len(losses) - 1)]
        one_way = {name: np.concatenate([tests[name] for tests in rounds]) for name in rounds[0]}
        other_way = one_way | {
            "qlike_difference": -one_way["qlike_difference"],
            "dm_statistic": -one_way["dm_statistic"],
            "win_rate": 1 - one_way["win_rate"],
        }
        encompasses = np.array(
            [long_run.t_tests(rival_scores(self.actual, own, self.forecasts))[1] for own in self.forecasts]
        )
        earlier, later = np.triu_indices(len(losses), 1)
        models, rivals = np.append(earlier, later), np.append(later, earlier)
        return pd.DataFrame(
            {
                "model": np.take(self.models, models),
                "rival": np.take(self.models, rivals),
                "origins": len(self.actual),
                "encompassing_p_value": encompasses[models, rivals],
                **{name: np.append(one_way[name], other_way[name]) for name in one_way},
            }
        )

    def _test_model(self, forecast: Array) -> dict[str, float]:
        fit = mincer_zarnowitz(self.actual, forecast, self.horizon)
        row = {
            "qlike": round(qlike(self.actual, forecast), 12),
            **fit.params,
            "r_squared": fit.r_squared,
            "unbiased_p_value": fit.p_value,
        }
        for method in ("hansen_hodrick", "newey_west"):
            textbook = mincer_zarnowitz(self.actual, forecast, self.horizon, method=method)
            row |= {f"{name}_se_{method}": error for name, error in textbook.std_errors.items()}
            row[f"wald_p_value_{method}"] = textbook.p_value
        return row

    def _compare(self, differences: Array) -> dict[str, Array]:
        statistics, p_values = LongRunCovariance(len(self.actual), self.horizon).t_tests(differences)
        decided = np.count_nonzero(differences, axis=1)
        return {
            "qlike_difference": differences.mean(axis=1),
            "dm_statistic": statistics,
            "dm_p_value": p_values,
            "win_rate": (differences < 0).sum(axis=1) / np.where(decided, decided, np.nan),
            "sign_p_value": sign_tests(differences, self.horizon, "subsamples")[1],
            "wilcoxon_p_value": wilcoxon_tests(differences, self.horizon, "subsamples")[1],
            "sign_cosine_p_value": sign_tests(differences, self.horizon, "cosine")[1],
            "wilcoxon_cosine_p_value": wilcoxon_tests(differences, self.horizon, "cosine")[1],
        }
