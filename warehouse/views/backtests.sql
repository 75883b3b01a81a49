-- Backtests: their forecasts, losses, rankings and tests.

CREATE OR REPLACE VIEW all_backtest_forecasts AS
SELECT backtest_id, symbol, 'daily' AS frequency, model, target, origin_date,
       CAST(NULL AS TIMESTAMPTZ) AS origin_ts, horizon, variance, actual, status, fit_date
FROM backtest_forecasts
UNION ALL
SELECT backtest_id, symbol, frequency, model, target, origin_date,
       origin_ts, horizon, variance, actual, status, fit_date
FROM nondaily_backtest_forecasts;
COMMENT ON VIEW all_backtest_forecasts IS 'The forecasts of backtests at every frequency, without their intervals.';
COMMENT ON COLUMN all_backtest_forecasts.backtest_id IS 'The backtest.';
COMMENT ON COLUMN all_backtest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN all_backtest_forecasts.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN all_backtest_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN all_backtest_forecasts.target IS 'close_to_close (nights included) or realized (trading hours), as the mean over the horizon; or implied, the value at its end.';
COMMENT ON COLUMN all_backtest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN all_backtest_forecasts.origin_ts IS 'End of the last bar that was used; NULL unless the returns are intraday.';
COMMENT ON COLUMN all_backtest_forecasts.horizon IS 'Periods of the frequency after the origin.';
COMMENT ON COLUMN all_backtest_forecasts.variance IS 'Forecast variance per trading day, whatever the frequency, decimal squared.';
COMMENT ON COLUMN all_backtest_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN all_backtest_forecasts.status IS 'ok, or fallback: the historical mean stands in for a failed fit or an impossible forecast.';
COMMENT ON COLUMN all_backtest_forecasts.fit_date IS 'Last trading date of the estimation window.';

CREATE OR REPLACE VIEW leaderboard AS
SELECT symbol, target, horizon, model, qlike, mse, rank, in_mcs, origins, fallbacks, backtest_id
FROM backtest_scores
JOIN backtests USING (backtest_id, symbol)
WHERE is_latest;
COMMENT ON VIEW leaderboard IS 'The scores of the backtest last run on each symbol, over the origins that its models share.';
COMMENT ON COLUMN leaderboard.symbol IS 'The instrument.';
COMMENT ON COLUMN leaderboard.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN leaderboard.horizon IS 'Trading days ahead.';
COMMENT ON COLUMN leaderboard.model IS 'Name of the model.';
COMMENT ON COLUMN leaderboard.qlike IS 'Mean of actual/variance - ln(actual/variance) - 1; no unit, lower is better.';
COMMENT ON COLUMN leaderboard.mse IS 'Mean of (variance - actual)^2, decimal to the fourth power.';
COMMENT ON COLUMN leaderboard.rank IS 'Rank by qlike; 1 is best.';
COMMENT ON COLUMN leaderboard.in_mcs IS 'Whether the model is in the 90% model confidence set by QLIKE. With too few origins to tell, all are. NULL until the evaluation has run.';
COMMENT ON COLUMN leaderboard.origins IS 'Number of origins scored.';
COMMENT ON COLUMN leaderboard.fallbacks IS 'Number of them at which the historical mean stood in.';
COMMENT ON COLUMN leaderboard.backtest_id IS 'The backtest.';

CREATE OR REPLACE VIEW compared_forecasts AS
WITH scored AS (
    SELECT backtest_id, symbol, target, horizon, model, fallbacks = origins AS never_fits,
           count(*) OVER (PARTITION BY backtest_id, symbol, target, horizon) AS models
    FROM backtest_scores
), marked AS (
    SELECT *, count(*) OVER origin AS present,
           count(CASE WHEN status = 'fallback' AND NOT never_fits THEN 1 END) OVER origin AS fallen
    FROM all_backtest_forecasts
    JOIN scored USING (backtest_id, symbol, target, horizon, model)
    WINDOW origin AS (PARTITION BY backtest_id, symbol, target, horizon, origin_date, origin_ts)
)
SELECT backtest_id, symbol, target, horizon, model, origin_date, origin_ts, variance, actual, status,
       fallen = 0 AND NOT never_fits AS is_free_of_fallbacks
FROM marked
WHERE present = models;
COMMENT ON VIEW compared_forecasts IS 'The forecasts of each backtest at the origins that its models share.';
COMMENT ON COLUMN compared_forecasts.backtest_id IS 'The backtest.';
COMMENT ON COLUMN compared_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN compared_forecasts.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN compared_forecasts.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN compared_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN compared_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN compared_forecasts.origin_ts IS 'End of the last bar that was used; NULL unless the returns are intraday.';
COMMENT ON COLUMN compared_forecasts.variance IS 'Forecast variance per trading day, decimal squared.';
COMMENT ON COLUMN compared_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN compared_forecasts.status IS 'ok, or fallback: the historical mean stood in.';
COMMENT ON COLUMN compared_forecasts.is_free_of_fallbacks IS 'True if no model fell back at this origin. A model that always falls back is false throughout, and does not count against the others.';

CREATE OR REPLACE VIEW backtest_losses AS
WITH lagged AS (
    SELECT *, lag(actual, horizon) OVER (
               PARTITION BY backtest_id, symbol, target, horizon, model ORDER BY origin_date, origin_ts
           ) AS last_known
    FROM compared_forecasts
), scaled AS (
    SELECT lagged.*, with_fallbacks, scale,
           CASE scale WHEN 'variance' THEN variance ELSE sqrt(variance * days_per_year) END AS f,
           CASE scale WHEN 'variance' THEN actual ELSE sqrt(actual * days_per_year) END AS a,
           CASE scale WHEN 'variance' THEN last_known ELSE sqrt(last_known * days_per_year) END AS walk,
           CASE scale WHEN 'variance' THEN days_per_year ELSE 1 END * (f - a) AS annual_error
    FROM lagged
    JOIN symbols USING (symbol)
    CROSS JOIN (SELECT true AS with_fallbacks UNION ALL SELECT false) AS readings
    CROSS JOIN (SELECT 'variance' AS scale UNION ALL SELECT 'volatility') AS scales
    WHERE with_fallbacks OR is_free_of_fallbacks
), losses AS (
    SELECT backtest_id, symbol, target, horizon, model, with_fallbacks, scale,
           count(*) AS origins,
           avg(CAST(status = 'fallback' AS INTEGER)) AS substitution_rate,
           avg(actual / variance + ln(variance)) - avg(ln(nullif(actual, 0))) - 1 AS qlike,
           avg(f - a) AS me,
           avg(pow(f - a, 2)) AS mse,
           sqrt(avg(pow(f - a, 2))) AS rmse,
           avg(abs(f - a)) AS mae,
           avg(abs(f - a) / nullif(a, 0)) AS mape,
           avg(pow(a / f - 1, 2)) AS hmse,
           avg(ln(nullif(abs(f - a), 0))) AS mlae,
           sum(CASE WHEN walk IS NOT NULL THEN pow(f - a, 2) END) / nullif(sum(pow(walk - a, 2)), 0) AS theil_u,
           avg(exp(-annual_error) + annual_error - 1) AS linex,
           1 - avg(pow(f - a, 2)) / nullif(var_pop(a), 0) AS proportion_explained
    FROM scaled
    GROUP BY backtest_id, symbol, target, horizon, model, with_fallbacks, scale
)
SELECT backtest_id, is_latest, frequency, symbol, target, horizon, model, with_fallbacks, scale, origins,
       substitution_rate, qlike, me, mse, rmse, mae, mape, hmse, mlae, theil_u, linex, proportion_explained
FROM losses
JOIN backtests USING (backtest_id, symbol);
COMMENT ON VIEW backtest_losses IS 'Every loss over the shared origins: with and without fallbacks, and on two scales. f is the forecast and a the outcome.';
COMMENT ON COLUMN backtest_losses.backtest_id IS 'The backtest.';
COMMENT ON COLUMN backtest_losses.is_latest IS 'True for the backtest that leaderboard shows.';
COMMENT ON COLUMN backtest_losses.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN backtest_losses.symbol IS 'The instrument.';
COMMENT ON COLUMN backtest_losses.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN backtest_losses.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN backtest_losses.model IS 'Name of the model.';
COMMENT ON COLUMN backtest_losses.with_fallbacks IS 'True: all shared origins. False: only those at which no model fell back.';
COMMENT ON COLUMN backtest_losses.scale IS 'What f and a are: variance (per trading day, decimal squared) or volatility (annualised, decimal).';
COMMENT ON COLUMN backtest_losses.origins IS 'Number of origins used.';
COMMENT ON COLUMN backtest_losses.substitution_rate IS 'Share of the origins at which the historical mean stood in for this model.';
COMMENT ON COLUMN backtest_losses.qlike IS 'Mean of a/f - ln(a/f) - 1, of variances on either scale; no unit.';
COMMENT ON COLUMN backtest_losses.me IS 'Mean of f - a, in the unit of the scale.';
COMMENT ON COLUMN backtest_losses.mse IS 'Mean of (f - a)^2, in the squared unit of the scale.';
COMMENT ON COLUMN backtest_losses.rmse IS 'Root of mse, in the unit of the scale.';
COMMENT ON COLUMN backtest_losses.mae IS 'Mean of |f - a|, in the unit of the scale.';
COMMENT ON COLUMN backtest_losses.mape IS 'Mean of |f - a| / a where a is not zero; decimal (0.2 is 20%).';
COMMENT ON COLUMN backtest_losses.hmse IS 'Mean of (a/f - 1)^2; no unit.';
COMMENT ON COLUMN backtest_losses.mlae IS 'Mean of ln|f - a| where f is not a; logarithm of the unit of the scale.';
COMMENT ON COLUMN backtest_losses.theil_u IS 'Sum of squared errors over that of the random walk (the outcome of horizon origins earlier); no unit, below 1 beats it.';
COMMENT ON COLUMN backtest_losses.linex IS 'Mean of exp(-e) + e - 1, with e = f - a annualised on either scale; too low a forecast costs more.';
COMMENT ON COLUMN backtest_losses.proportion_explained IS 'P: 1 - mse / variance of the outcomes; no unit, at most 1.';

CREATE OR REPLACE VIEW cross_sectional_errors AS
WITH errors AS (
    SELECT *, sqrt(variance / nullif(actual, 0)) - 1 AS error
    FROM compared_forecasts
    JOIN backtests USING (backtest_id, symbol)
    CROSS JOIN (SELECT true AS with_fallbacks UNION ALL SELECT false) AS readings
    WHERE with_fallbacks OR is_free_of_fallbacks
)
SELECT backtest_id, bool_or(is_latest) AS is_latest, frequency,
       target, horizon, model, origin_date, origin_ts, with_fallbacks,
       count(*) AS symbols,
       avg(error) AS mre,
       avg(abs(error)) AS mrae,
       avg(pow(error, 2)) AS mrse,
       avg(CAST(status = 'fallback' AS INTEGER)) AS substitution_rate
FROM errors
GROUP BY backtest_id, frequency, target, horizon, model, origin_date, origin_ts, with_fallbacks;
COMMENT ON VIEW cross_sectional_errors IS 'Relative errors of volatility across the symbols of a backtest, by origin. An outcome of zero has none.';
COMMENT ON COLUMN cross_sectional_errors.backtest_id IS 'The backtest.';
COMMENT ON COLUMN cross_sectional_errors.is_latest IS 'True if leaderboard shows this backtest for any of the symbols.';
COMMENT ON COLUMN cross_sectional_errors.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN cross_sectional_errors.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN cross_sectional_errors.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN cross_sectional_errors.model IS 'Name of the model.';
COMMENT ON COLUMN cross_sectional_errors.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN cross_sectional_errors.origin_ts IS 'End of the last bar that was used; NULL unless the returns are intraday.';
COMMENT ON COLUMN cross_sectional_errors.with_fallbacks IS 'True: all symbols. False: only those for which no model fell back at this origin.';
COMMENT ON COLUMN cross_sectional_errors.symbols IS 'Number of symbols.';
COMMENT ON COLUMN cross_sectional_errors.mre IS 'Mean of forecast / outcome - 1, as volatilities; decimal.';
COMMENT ON COLUMN cross_sectional_errors.mrae IS 'Mean of its absolute value; decimal.';
COMMENT ON COLUMN cross_sectional_errors.mrse IS 'Mean of its square; no unit.';
COMMENT ON COLUMN cross_sectional_errors.substitution_rate IS 'Share of the symbols for which the historical mean stood in.';

CREATE OR REPLACE VIEW model_confidence_set AS
SELECT backtest_id, is_latest, frequency, symbol, target, horizon, model, with_fallbacks, origins, qlike,
       rank() OVER (PARTITION BY backtest_id, symbol, target, horizon, with_fallbacks ORDER BY qlike) AS rank,
       in_mcs, mcs_p_value AS p_value
FROM model_tests
JOIN backtests USING (backtest_id, symbol);
COMMENT ON VIEW model_confidence_set IS 'The leaderboard of every backtest, with and without fallbacks, and which models cannot be told from the best.';
COMMENT ON COLUMN model_confidence_set.backtest_id IS 'The backtest.';
COMMENT ON COLUMN model_confidence_set.is_latest IS 'True for the backtest that leaderboard shows.';
COMMENT ON COLUMN model_confidence_set.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN model_confidence_set.symbol IS 'The instrument.';
COMMENT ON COLUMN model_confidence_set.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN model_confidence_set.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN model_confidence_set.model IS 'Name of the model.';
COMMENT ON COLUMN model_confidence_set.with_fallbacks IS 'True: all shared origins. False: only those at which no model fell back.';
COMMENT ON COLUMN model_confidence_set.origins IS 'Number of origins used.';
COMMENT ON COLUMN model_confidence_set.qlike IS 'Mean of a/f - ln(a/f) - 1, for outcome a and forecast f as variances; no unit, lower is better.';
COMMENT ON COLUMN model_confidence_set.rank IS 'Rank by qlike; 1 is best.';
COMMENT ON COLUMN model_confidence_set.in_mcs IS 'Whether the model is in the 90% model confidence set by QLIKE. With too few origins to tell, all are.';
COMMENT ON COLUMN model_confidence_set.p_value IS 'The model is in every set whose confidence is at least 1 minus this probability; NULL with too few origins.';

CREATE OR REPLACE VIEW mincer_zarnowitz AS
SELECT backtest_id, is_latest, frequency, symbol, target, horizon, model, with_fallbacks, origins,
       alpha, beta, alpha_se_hansen_hodrick, beta_se_hansen_hodrick, alpha_se_newey_west, beta_se_newey_west,
       r_squared, unbiased_p_value AS p_value, wald_p_value_hansen_hodrick, wald_p_value_newey_west
FROM model_tests
JOIN backtests USING (backtest_id, symbol);
COMMENT ON VIEW mincer_zarnowitz IS 'The regression of the outcome on the forecast, as variances.';
COMMENT ON COLUMN mincer_zarnowitz.backtest_id IS 'The backtest.';
COMMENT ON COLUMN mincer_zarnowitz.is_latest IS 'True for the backtest that leaderboard shows.';
COMMENT ON COLUMN mincer_zarnowitz.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN mincer_zarnowitz.symbol IS 'The instrument.';
COMMENT ON COLUMN mincer_zarnowitz.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN mincer_zarnowitz.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN mincer_zarnowitz.model IS 'Name of the model.';
COMMENT ON COLUMN mincer_zarnowitz.with_fallbacks IS 'True: all shared origins. False: only those at which no model fell back.';
COMMENT ON COLUMN mincer_zarnowitz.origins IS 'Number of origins used.';
COMMENT ON COLUMN mincer_zarnowitz.alpha IS 'Intercept of the outcome on the forecast, per trading day, decimal squared; 0 if unbiased.';
COMMENT ON COLUMN mincer_zarnowitz.beta IS 'Slope of the outcome on the forecast; no unit, 1 if unbiased.';
COMMENT ON COLUMN mincer_zarnowitz.alpha_se_hansen_hodrick IS 'Hansen-Hodrick standard error of alpha, per trading day, decimal squared; NULL where there is no estimate.';
COMMENT ON COLUMN mincer_zarnowitz.beta_se_hansen_hodrick IS 'Hansen-Hodrick standard error of beta, no unit; NULL where there is no estimate.';
COMMENT ON COLUMN mincer_zarnowitz.alpha_se_newey_west IS 'Newey-West standard error of alpha, per trading day, decimal squared; NULL where there is no estimate.';
COMMENT ON COLUMN mincer_zarnowitz.beta_se_newey_west IS 'Newey-West standard error of beta, no unit; NULL where there is no estimate.';
COMMENT ON COLUMN mincer_zarnowitz.r_squared IS 'Share of the variance of the outcomes that the regression explains.';
COMMENT ON COLUMN mincer_zarnowitz.p_value IS 'From 0 to 1; small if the relative errors are biased, or differ after high and low forecasts, by cosine waves. It can miss a slope far from 1. NULL with too few origins.';
COMMENT ON COLUMN mincer_zarnowitz.wald_p_value_hansen_hodrick IS 'Of the Wald test of alpha = 0 and beta = 1 with Hansen-Hodrick errors, from 0 to 1. It rejects too often; NULL where there is no estimate.';
COMMENT ON COLUMN mincer_zarnowitz.wald_p_value_newey_west IS 'Of the Wald test of alpha = 0 and beta = 1 with Newey-West errors, from 0 to 1. It rejects too often; NULL where there is no estimate.';

CREATE OR REPLACE VIEW diebold_mariano AS
SELECT backtest_id, is_latest, frequency, symbol, target, horizon, model, rival, with_fallbacks, origins,
       qlike_difference, dm_statistic AS statistic, dm_p_value AS p_value,
       win_rate, sign_p_value, wilcoxon_p_value, sign_cosine_p_value, wilcoxon_cosine_p_value
FROM pair_tests
JOIN backtests USING (backtest_id, symbol);
COMMENT ON VIEW diebold_mariano IS 'Tests that two models have the same QLIKE. Each pair is there in both orders.';
COMMENT ON COLUMN diebold_mariano.backtest_id IS 'The backtest.';
COMMENT ON COLUMN diebold_mariano.is_latest IS 'True for the backtest that leaderboard shows.';
COMMENT ON COLUMN diebold_mariano.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN diebold_mariano.symbol IS 'The instrument.';
COMMENT ON COLUMN diebold_mariano.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN diebold_mariano.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN diebold_mariano.model IS 'Name of the model.';
COMMENT ON COLUMN diebold_mariano.rival IS 'The model that it is compared with.';
COMMENT ON COLUMN diebold_mariano.with_fallbacks IS 'True: all shared origins. False: only those at which no model fell back.';
COMMENT ON COLUMN diebold_mariano.origins IS 'Number of origins used.';
COMMENT ON COLUMN diebold_mariano.qlike_difference IS 'Mean QLIKE of the model minus that of the rival; no unit, negative if the model is better.';
COMMENT ON COLUMN diebold_mariano.statistic IS 'Diebold-Mariano t statistic, by cosine waves; negative if the model is better.';
COMMENT ON COLUMN diebold_mariano.p_value IS 'Its two-sided p-value, from 0 to 1; NULL with too few origins.';
COMMENT ON COLUMN diebold_mariano.win_rate IS 'Share of the origins, ties aside, at which the model has the lower QLIKE.';
COMMENT ON COLUMN diebold_mariano.sign_p_value IS 'Of the sign test by the k-subsample rule, from 0 to 1. Too small if spells of winning outlast the horizon.';
COMMENT ON COLUMN diebold_mariano.wilcoxon_p_value IS 'Of the signed-rank test by the k-subsample rule, from 0 to 1. Too small if spells of winning outlast the horizon.';
COMMENT ON COLUMN diebold_mariano.sign_cosine_p_value IS 'Of the sign test by cosine waves, which allows for such spells; from 0 to 1.';
COMMENT ON COLUMN diebold_mariano.wilcoxon_cosine_p_value IS 'Of the signed-rank test by cosine waves, from 0 to 1.';

CREATE OR REPLACE VIEW encompassing AS
SELECT backtest_id, is_latest, frequency, symbol, target, horizon, model, rival, with_fallbacks, origins,
       encompassing_p_value AS p_value
FROM pair_tests
JOIN backtests USING (backtest_id, symbol);
COMMENT ON VIEW encompassing IS 'Tests that the rival adds nothing to the regression of the outcome on the forecast of the model.';
COMMENT ON COLUMN encompassing.backtest_id IS 'The backtest.';
COMMENT ON COLUMN encompassing.is_latest IS 'True for the backtest that leaderboard shows.';
COMMENT ON COLUMN encompassing.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN encompassing.symbol IS 'The instrument.';
COMMENT ON COLUMN encompassing.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN encompassing.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN encompassing.model IS 'Name of the model.';
COMMENT ON COLUMN encompassing.rival IS 'The model that it is compared with.';
COMMENT ON COLUMN encompassing.with_fallbacks IS 'True: all shared origins. False: only those at which no model fell back.';
COMMENT ON COLUMN encompassing.origins IS 'Number of origins used.';
COMMENT ON COLUMN encompassing.p_value IS 'From 0 to 1; small if the rival knows something that the model does not. NULL with too few origins.';
