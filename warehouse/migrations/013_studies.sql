CREATE TABLE studies (
    study_id VARCHAR NOT NULL,
    study VARCHAR NOT NULL,
    settings JSON NOT NULL,
    data_hash VARCHAR,
    volcast_version VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE studies IS 'One row for each published experiment and set of options with which it was rerun. Changed data replace its results.';
COMMENT ON COLUMN studies.study_id IS 'The name of the study, followed by a digest of the options if any were given.';
COMMENT ON COLUMN studies.study IS 'implied, long-memory or long-run.';
COMMENT ON COLUMN studies.settings IS 'The options, and the design of the experiment.';
COMMENT ON COLUMN studies.data_hash IS 'Digest of the data used; NULL if some symbol failed, so that the next run tries again.';
COMMENT ON COLUMN studies.volcast_version IS 'The release that made the results.';
COMMENT ON COLUMN studies.run_id IS 'The run that made them.';

CREATE TABLE study_symbols (
    study_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    is_used BOOLEAN NOT NULL,
    first_date DATE,
    last_date DATE,
    observations INTEGER,
    note VARCHAR
);
COMMENT ON TABLE study_symbols IS 'The symbols that a study considered, one row each.';
COMMENT ON COLUMN study_symbols.study_id IS 'The row of studies.';
COMMENT ON COLUMN study_symbols.symbol IS 'The instrument.';
COMMENT ON COLUMN study_symbols.is_used IS 'False if it was left out.';
COMMENT ON COLUMN study_symbols.first_date IS 'First trading date of the data used.';
COMMENT ON COLUMN study_symbols.last_date IS 'Last trading date of the data used.';
COMMENT ON COLUMN study_symbols.observations IS 'Number of days (implied), hours (long-memory) or weeks (long-run) used.';
COMMENT ON COLUMN study_symbols.note IS 'Why it was left out, or how its data were used.';

CREATE TABLE implied_study (
    study_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    average_days INTEGER,
    refit_every INTEGER,
    horizon INTEGER NOT NULL,
    origins INTEGER NOT NULL,
    fallbacks INTEGER NOT NULL,
    bias DOUBLE NOT NULL,
    mafe DOUBLE NOT NULL,
    msfe DOUBLE NOT NULL
);
COMMENT ON TABLE implied_study IS 'Errors in forecasting implied volatility, as in Tables 2, 3 and 5 of Hwang and Satchell (1998).';
COMMENT ON COLUMN implied_study.study_id IS 'The row of studies.';
COMMENT ON COLUMN implied_study.symbol IS 'The instrument.';
COMMENT ON COLUMN implied_study.model IS 'garch, a kind of log_arfima, implied_average, or return_average: alone, plus a fixed volatility, or plus the premium of the window.';
COMMENT ON COLUMN implied_study.average_days IS 'Trading days in a moving average; NULL for the other models.';
COMMENT ON COLUMN implied_study.refit_every IS 'Trading days between estimations; NULL for moving averages.';
COMMENT ON COLUMN implied_study.horizon IS 'Trading days from the origin to the day whose implied volatility is forecast.';
COMMENT ON COLUMN implied_study.origins IS 'Number of forecasts; the same for all models and horizons of a symbol.';
COMMENT ON COLUMN implied_study.fallbacks IS 'How many of them are the window''s mean, because the fit failed.';
COMMENT ON COLUMN implied_study.bias IS 'Mean of forecast less outcome, in annualised decimal volatility.';
COMMENT ON COLUMN implied_study.mafe IS 'Mean absolute forecast error, in annualised decimal volatility.';
COMMENT ON COLUMN implied_study.msfe IS 'Mean squared forecast error, in annualised decimal volatility squared.';

CREATE TABLE long_memory_study (
    study_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    loglik DOUBLE,
    relative_loglik DOUBLE,
    nu DOUBLE,
    ljung_box_6_hours DOUBLE,
    ljung_box_day DOUBLE,
    ljung_box_week DOUBLE,
    in_sample_error DOUBLE NOT NULL,
    relative_in_sample_error DOUBLE,
    out_of_sample_error DOUBLE NOT NULL,
    relative_out_of_sample_error DOUBLE,
    robustness DOUBLE NOT NULL,
    hours_per_day INTEGER NOT NULL,
    hours_per_week INTEGER NOT NULL,
    build_up_hours INTEGER NOT NULL,
    window_hours INTEGER NOT NULL,
    refit_hours INTEGER NOT NULL,
    origins INTEGER NOT NULL,
    fallbacks INTEGER NOT NULL
);
COMMENT ON TABLE long_memory_study IS 'Volatility processes on hourly returns without their weekly pattern, as in Tables 2 to 4 of Zumbach (2004).';
COMMENT ON COLUMN long_memory_study.study_id IS 'The row of studies.';
COMMENT ON COLUMN long_memory_study.symbol IS 'The instrument.';
COMMENT ON COLUMN long_memory_study.model IS 'The process; studies.settings has its kind and settings.';
COMMENT ON COLUMN long_memory_study.loglik IS 'Student-t log-likelihood per decimal hourly return, after the build-up. NULL, like nu and the Ljung-Box statistics, if no maximum was found.';
COMMENT ON COLUMN long_memory_study.relative_loglik IS 'Its excess over garch''s, as a decimal share of that: positive is better.';
COMMENT ON COLUMN long_memory_study.nu IS 'Degrees of freedom of the t distribution.';
COMMENT ON COLUMN long_memory_study.ljung_box_6_hours IS 'Ljung-Box statistic of the squared standardized returns, over 6 lags.';
COMMENT ON COLUMN long_memory_study.ljung_box_day IS 'The same over hours_per_day lags.';
COMMENT ON COLUMN long_memory_study.ljung_box_week IS 'The same over hours_per_week lags.';
COMMENT ON COLUMN long_memory_study.in_sample_error IS 'Root mean squared error in the next day''s realized volatility, annualised and decimal, with the parameters that minimise it.';
COMMENT ON COLUMN long_memory_study.relative_in_sample_error IS 'Its excess over garch''s, as a decimal share of that: negative is better.';
COMMENT ON COLUMN long_memory_study.out_of_sample_error IS 'The same error, annualised and decimal, with the parameters of a moving window.';
COMMENT ON COLUMN long_memory_study.relative_out_of_sample_error IS 'Its excess over garch''s, as a decimal share of that: negative is better.';
COMMENT ON COLUMN long_memory_study.robustness IS 'Zumbach''s Q: root mean squared difference between the two forecasts, in annualised decimal volatility.';
COMMENT ON COLUMN long_memory_study.hours_per_day IS 'Returns in a usual trading day, and so in the horizon.';
COMMENT ON COLUMN long_memory_study.hours_per_week IS 'Returns in a usual week.';
COMMENT ON COLUMN long_memory_study.build_up_hours IS 'Returns that a process runs through before an estimation counts any.';
COMMENT ON COLUMN long_memory_study.window_hours IS 'Returns in the moving window, after its build-up.';
COMMENT ON COLUMN long_memory_study.refit_hours IS 'Returns between estimations.';
COMMENT ON COLUMN long_memory_study.origins IS 'Number of out-of-sample forecasts, one an hour.';
COMMENT ON COLUMN long_memory_study.fallbacks IS 'How many of them are the window''s mean, because the fit failed.';

CREATE TABLE long_run_errors (
    study_id VARCHAR NOT NULL,
    estimation_years INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    failures VARCHAR NOT NULL,
    start_date DATE NOT NULL,
    origin_date DATE NOT NULL,
    symbols INTEGER NOT NULL,
    substitution_rate DOUBLE NOT NULL,
    mre DOUBLE,
    mrae DOUBLE,
    mrse DOUBLE
);
COMMENT ON TABLE long_run_errors IS 'Errors of five-year volatility forecasts from Wednesday returns, across symbols. One row per window, model and treatment of failures.';
COMMENT ON COLUMN long_run_errors.study_id IS 'The row of studies.';
COMMENT ON COLUMN long_run_errors.estimation_years IS 'Length of the estimation window in years: 2 or 5.';
COMMENT ON COLUMN long_run_errors.model IS 'historical (the sample volatility), last_week (the size of the last return, less the mean), or a model whose kind and settings are in studies.settings.';
COMMENT ON COLUMN long_run_errors.failures IS 'substituted (by historical) or discarded. A forecast fails if its fit does, or if it is over twice historical.';
COMMENT ON COLUMN long_run_errors.start_date IS 'The Wednesday on which the estimation window begins.';
COMMENT ON COLUMN long_run_errors.origin_date IS 'The Wednesday on which it ends.';
COMMENT ON COLUMN long_run_errors.symbols IS 'Number of symbols with a return in every week of the window and of the five years after it.';
COMMENT ON COLUMN long_run_errors.substitution_rate IS 'Decimal share of them whose forecast failed.';
COMMENT ON COLUMN long_run_errors.mre IS 'Mean of (forecast - outcome) / outcome, in volatilities; NULL if every forecast was discarded.';
COMMENT ON COLUMN long_run_errors.mrae IS 'Mean of its absolute value, without unit.';
COMMENT ON COLUMN long_run_errors.mrse IS 'Mean of its square, without unit.';

CREATE VIEW long_run_study AS
WITH periods AS (
    SELECT *, 'complete' AS period FROM long_run_errors
    UNION ALL
    SELECT *, 'partial' FROM long_run_errors
    QUALIFY start_date >= DATE '1991-01-01'
        AND min(start_date) OVER (PARTITION BY study_id, estimation_years) < DATE '1991-01-01'
), errors AS (
    SELECT *, 'mre' AS measure, mre AS value FROM periods
    UNION ALL SELECT *, 'mrae', mrae FROM periods
    UNION ALL SELECT *, 'mrse', mrse FROM periods
    UNION ALL SELECT *, 'valid_share', CASE WHEN failures = 'discarded' THEN 1 - substitution_rate ELSE 1 END FROM periods
)
SELECT study_id, estimation_years, period, failures, model, measure,
       count(value) AS windows, min(origin_date) AS first_origin_date, max(origin_date) AS last_origin_date,
       min(value) AS minimum, max(value) AS maximum, avg(value) AS mean, median(value) AS median,
       stddev_samp(value) AS deviation
FROM errors GROUP BY study_id, estimation_years, period, failures, model, measure;
COMMENT ON VIEW long_run_study IS 'long_run_errors summarised over time, as in Tables 1 and 2 of the study of employee stock options.';
COMMENT ON COLUMN long_run_study.study_id IS 'The row of studies.';
COMMENT ON COLUMN long_run_study.estimation_years IS 'Length of the estimation window in years: 2 or 5.';
COMMENT ON COLUMN long_run_study.period IS 'complete; or, if the data begin earlier, partial: the windows that begin in 1991 or later.';
COMMENT ON COLUMN long_run_study.failures IS 'substituted or discarded, as in long_run_errors.';
COMMENT ON COLUMN long_run_study.model IS 'As in long_run_errors.';
COMMENT ON COLUMN long_run_study.measure IS 'mre, mrae, mrse, or valid_share: the decimal share of symbols with a forecast. None has a unit.';
COMMENT ON COLUMN long_run_study.windows IS 'Number of weekly windows in which the measure is known.';
COMMENT ON COLUMN long_run_study.first_origin_date IS 'End of the first estimation window.';
COMMENT ON COLUMN long_run_study.last_origin_date IS 'End of the last one.';
COMMENT ON COLUMN long_run_study.minimum IS 'The least value of the measure in any window.';
COMMENT ON COLUMN long_run_study.maximum IS 'The greatest.';
COMMENT ON COLUMN long_run_study.mean IS 'Its mean over the windows.';
COMMENT ON COLUMN long_run_study.median IS 'Its median.';
COMMENT ON COLUMN long_run_study.deviation IS 'Its standard deviation.';
