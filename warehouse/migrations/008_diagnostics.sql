CREATE TABLE diagnoses (
    symbol VARCHAR NOT NULL,
    diagnosis_date DATE NOT NULL,
    data_hash VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE diagnoses IS 'One row for each date up to which a symbol''s whole history was examined for long memory and breaks.';
COMMENT ON COLUMN diagnoses.symbol IS 'The instrument.';
COMMENT ON COLUMN diagnoses.diagnosis_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN diagnoses.data_hash IS 'Digest of the data used. When they are revised, the diagnosis is made again.';
COMMENT ON COLUMN diagnoses.run_id IS 'The run that made it.';

CREATE TABLE memory_estimates (
    symbol VARCHAR NOT NULL,
    diagnosis_date DATE NOT NULL,
    series VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    d DOUBLE NOT NULL,
    std_error DOUBLE,
    bandwidth INTEGER NOT NULL,
    observations INTEGER NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE memory_estimates IS 'The long-memory parameter of volatility, one row per symbol, diagnosis date, series and method.';
COMMENT ON COLUMN memory_estimates.symbol IS 'The instrument.';
COMMENT ON COLUMN memory_estimates.diagnosis_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN memory_estimates.series IS 'abs_return, log_rv or log_implied.';
COMMENT ON COLUMN memory_estimates.method IS 'log_periodogram, local_whittle or variance_ratio.';
COMMENT ON COLUMN memory_estimates.d IS 'Order of fractional integration, without unit: 0 is short memory; from 0.5 the series is not stationary.';
COMMENT ON COLUMN memory_estimates.std_error IS 'Asymptotic standard error of d; NULL for variance_ratio, which has none.';
COMMENT ON COLUMN memory_estimates.bandwidth IS 'Number of frequencies used; for variance_ratio, the longest period in trading days.';
COMMENT ON COLUMN memory_estimates.observations IS 'Days in the series.';
COMMENT ON COLUMN memory_estimates.run_id IS 'The run that estimated it.';

CREATE TABLE autocorrelation_sums (
    symbol VARCHAR NOT NULL,
    diagnosis_date DATE NOT NULL,
    series VARCHAR NOT NULL,
    lags INTEGER NOT NULL,
    autocorrelation_sum DOUBLE NOT NULL,
    observations INTEGER NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE autocorrelation_sums IS 'Sums of the autocorrelations of volatility, one row per symbol, diagnosis date, series and number of lags.';
COMMENT ON COLUMN autocorrelation_sums.symbol IS 'The instrument.';
COMMENT ON COLUMN autocorrelation_sums.diagnosis_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN autocorrelation_sums.series IS 'abs_return, squared_return, log_abs_return (without zero returns), log_rv or log_implied.';
COMMENT ON COLUMN autocorrelation_sums.lags IS 'Trading days: 100 or 1000, where the series is at least twice as long.';
COMMENT ON COLUMN autocorrelation_sums.autocorrelation_sum IS 'Sum of the sample autocorrelations from lag 1 to lags, without unit.';
COMMENT ON COLUMN autocorrelation_sums.observations IS 'Days in the series.';
COMMENT ON COLUMN autocorrelation_sums.run_id IS 'The run that computed it.';

CREATE TABLE variance_regimes (
    symbol VARCHAR NOT NULL,
    diagnosis_date DATE NOT NULL,
    start_date DATE NOT NULL,
    end_date DATE NOT NULL,
    volatility DOUBLE NOT NULL,
    observations INTEGER NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE variance_regimes IS 'The spans between breaks in the variance of returns, by symbol and diagnosis date. A history without a break has one.';
COMMENT ON COLUMN variance_regimes.symbol IS 'The instrument.';
COMMENT ON COLUMN variance_regimes.diagnosis_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN variance_regimes.start_date IS 'First trading date of the regime.';
COMMENT ON COLUMN variance_regimes.end_date IS 'Last trading date of the regime.';
COMMENT ON COLUMN variance_regimes.volatility IS 'Root mean square of its returns: annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN variance_regimes.observations IS 'Days with a return in the regime.';
COMMENT ON COLUMN variance_regimes.run_id IS 'The run that found it.';

CREATE VIEW break_dates AS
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
