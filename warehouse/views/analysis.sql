-- Realized variance by sampling interval, breaks in variance, and the long-run study.

CREATE OR REPLACE VIEW volatility_signature AS
SELECT symbol, grid_minutes, avg(rv) AS variance, sqrt(avg(rv) * days_per_year) AS volatility, count(*) AS days
FROM realized_variances
JOIN symbols USING (symbol)
GROUP BY symbol, grid_minutes, days_per_year;
COMMENT ON VIEW volatility_signature IS 'The signature plot: mean realized variance by symbol and grid. Noise shows as a slope at the fine end.';
COMMENT ON COLUMN volatility_signature.symbol IS 'The instrument.';
COMMENT ON COLUMN volatility_signature.grid_minutes IS 'Spacing of the grid in minutes.';
COMMENT ON COLUMN volatility_signature.variance IS 'Mean realized variance over trading hours, per day, decimal squared.';
COMMENT ON COLUMN volatility_signature.volatility IS 'Its square root, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN volatility_signature.days IS 'Number of days averaged. Grids with different numbers cover different days.';

CREATE OR REPLACE VIEW break_dates AS
SELECT symbol, diagnosis_date, start_date AS break_date,
       lag(volatility) OVER (PARTITION BY symbol ORDER BY start_date) AS volatility_before,
       volatility AS volatility_after
FROM variance_regimes
JOIN (SELECT symbol, max(diagnosis_date) AS diagnosis_date FROM diagnoses GROUP BY symbol)
    USING (symbol, diagnosis_date)
QUALIFY volatility_before IS NOT NULL;
COMMENT ON VIEW break_dates IS 'The breaks in the variance of returns that each symbol''s newest diagnosis found.';
COMMENT ON COLUMN break_dates.symbol IS 'The instrument.';
COMMENT ON COLUMN break_dates.diagnosis_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN break_dates.break_date IS 'First trading date of the new regime.';
COMMENT ON COLUMN break_dates.volatility_before IS 'Of the regime that ended: annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN break_dates.volatility_after IS 'Of the regime that began: annualised, decimal (0.2 is 20%).';

CREATE OR REPLACE VIEW long_run_study AS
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
