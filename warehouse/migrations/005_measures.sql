ALTER TABLE supplied_measures ALTER COLUMN rv DROP NOT NULL;
ALTER TABLE supplied_measures ADD COLUMN log_return DOUBLE;
ALTER TABLE supplied_measures ADD COLUMN rq DOUBLE;
ALTER TABLE supplied_measures ADD COLUMN rv_up DOUBLE;
ALTER TABLE supplied_measures ADD COLUMN rv_down DOUBLE;
ALTER TABLE supplied_measures ADD COLUMN medrv DOUBLE;
ALTER TABLE supplied_measures ADD COLUMN rk DOUBLE;
COMMENT ON TABLE supplied_measures IS 'Returns and realized measures computed elsewhere, one row per symbol and date.';
COMMENT ON COLUMN supplied_measures.log_return IS 'Log return since the last close, decimal.';
COMMENT ON COLUMN supplied_measures.rq IS 'Realized quarticity n/3 sum r^4, decimal to the fourth power.';
COMMENT ON COLUMN supplied_measures.rv_up IS 'Semivariance of the positive returns of the day, decimal squared.';
COMMENT ON COLUMN supplied_measures.rv_down IS 'Semivariance of the negative returns of the day, decimal squared.';
COMMENT ON COLUMN supplied_measures.medrv IS 'Median realized variance of the day, decimal squared.';
COMMENT ON COLUMN supplied_measures.rk IS 'Realized kernel of the day, decimal squared.';

ALTER TABLE daily_measures ADD COLUMN rv_subsampled DOUBLE;
ALTER TABLE daily_measures ADD COLUMN medrv DOUBLE;
ALTER TABLE daily_measures ADD COLUMN minrv DOUBLE;
ALTER TABLE daily_measures ADD COLUMN rv_up DOUBLE;
ALTER TABLE daily_measures ADD COLUMN rv_down DOUBLE;
ALTER TABLE daily_measures ADD COLUMN signed_jump DOUBLE;
ALTER TABLE daily_measures ADD COLUMN rq DOUBLE;
ALTER TABLE daily_measures ADD COLUMN tq DOUBLE;
ALTER TABLE daily_measures ADD COLUMN rk DOUBLE;
ALTER TABLE daily_measures ADD COLUMN tsrv DOUBLE;
ALTER TABLE daily_measures ADD COLUMN jump_z DOUBLE;
ALTER TABLE daily_measures ADD COLUMN is_jump_day BOOLEAN;
ALTER TABLE daily_measures ADD COLUMN rogers_satchell DOUBLE;
ALTER TABLE daily_measures ADD COLUMN yang_zhang DOUBLE;
ALTER TABLE daily_measures ADD COLUMN withheld VARCHAR;
COMMENT ON COLUMN daily_measures.rv_subsampled IS 'rv averaged over shifted grids, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.medrv IS 'Median realized variance, robust to jumps, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.minrv IS 'Minimum realized variance, robust to jumps, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.rv_up IS 'Semivariance: the part of rv from positive returns, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.rv_down IS 'Semivariance: the part of rv from negative returns, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.signed_jump IS 'rv_up - rv_down, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.rq IS 'Realized quarticity n/3 sum r^4, decimal to the fourth power.';
COMMENT ON COLUMN daily_measures.tq IS 'Tripower quarticity, robust to jumps, decimal to the fourth power.';
COMMENT ON COLUMN daily_measures.rk IS 'Parzen realized kernel from every bar, robust to noise, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.tsrv IS 'Two-scale realized variance from every bar, robust to noise, per day, decimal squared; NULL if not positive.';
COMMENT ON COLUMN daily_measures.jump_z IS 'Ratio statistic of Barndorff-Nielsen and Shephard; no unit, standard normal on days without a jump.';
COMMENT ON COLUMN daily_measures.is_jump_day IS 'True if jump_z is significant at the jump_level of the settings.';
COMMENT ON COLUMN daily_measures.rogers_satchell IS 'Rogers-Satchell variance from open, high, low and close, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.yang_zhang IS 'Yang-Zhang variance, nights included, over the window that ends on this date, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.withheld IS 'Daily prices of this date that are plainly not real, and that no measure uses: opens, ranges, or opens and ranges; NULL if none.';
COMMENT ON COLUMN daily_measures.bar_coverage IS 'Share of the five-minute intervals (or longer bars) that hold a new price, 0 to 1.';
COMMENT ON COLUMN daily_measures.grid_minutes IS 'Spacing of the grid in minutes: that of the settings, or the bar length if that is longer.';

ALTER TABLE symbols ADD COLUMN measured_with VARCHAR;
COMMENT ON COLUMN symbols.measured_with IS 'Internal: the settings behind its measures, as JSON. Other settings measure it anew.';

CREATE TABLE intraday_jumps (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    ts TIMESTAMPTZ NOT NULL,
    log_return DOUBLE NOT NULL,
    statistic DOUBLE NOT NULL,
    threshold DOUBLE NOT NULL
);
COMMENT ON TABLE intraday_jumps IS 'Grid returns that the Lee-Mykland test takes for jumps, one row per symbol and instant.';
COMMENT ON COLUMN intraday_jumps.symbol IS 'The instrument.';
COMMENT ON COLUMN intraday_jumps.date IS 'Trading date.';
COMMENT ON COLUMN intraday_jumps.ts IS 'Instant at which the interval with the jump ends.';
COMMENT ON COLUMN intraday_jumps.log_return IS 'Log return over that interval, decimal.';
COMMENT ON COLUMN intraday_jumps.statistic IS 'The return in local standard deviations, with its sign.';
COMMENT ON COLUMN intraday_jumps.threshold IS 'The size that it had to exceed, in local standard deviations.';

CREATE TABLE realized_variances (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    grid_minutes DOUBLE NOT NULL,
    rv DOUBLE NOT NULL
);
COMMENT ON TABLE realized_variances IS 'Realized variance at several frequencies, one row per symbol, measured date and grid.';
COMMENT ON COLUMN realized_variances.symbol IS 'The instrument.';
COMMENT ON COLUMN realized_variances.date IS 'Trading date.';
COMMENT ON COLUMN realized_variances.grid_minutes IS 'Spacing of the grid in minutes, a multiple of the bar length.';
COMMENT ON COLUMN realized_variances.rv IS 'Realized variance over trading hours, per day, decimal squared.';

CREATE VIEW volatility_signature AS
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
