CREATE TABLE backtests (
    backtest_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    settings JSON NOT NULL,
    through_date DATE NOT NULL,
    due_from DATE,
    is_latest BOOLEAN NOT NULL,
    volcast_version VARCHAR NOT NULL
);
COMMENT ON TABLE backtests IS 'One row per backtest and symbol.';
COMMENT ON COLUMN backtests.backtest_id IS 'Digest of the settings: the same settings extend the same backtest.';
COMMENT ON COLUMN backtests.symbol IS 'The instrument.';
COMMENT ON COLUMN backtests.settings IS 'Models, windows, re-estimation intervals and horizons, as JSON.';
COMMENT ON COLUMN backtests.through_date IS 'Last trading date whose data it has used.';
COMMENT ON COLUMN backtests.due_from IS 'Internal: first date with new or revised data that it has not seen.';
COMMENT ON COLUMN backtests.is_latest IS 'True for the backtest last run on this symbol, which leaderboard shows.';
COMMENT ON COLUMN backtests.volcast_version IS 'Version of Volcast that last extended it.';

CREATE TABLE backtest_forecasts (
    backtest_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    variance DOUBLE NOT NULL,
    actual DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL
);
COMMENT ON TABLE backtest_forecasts IS 'Out-of-sample forecasts whose outcome is known, one row per backtest, symbol, model, target, origin and horizon.';
COMMENT ON COLUMN backtest_forecasts.backtest_id IS 'The backtest.';
COMMENT ON COLUMN backtest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN backtest_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN backtest_forecasts.target IS 'close_to_close or realized (the mean over the horizon), or implied (the value on its last day).';
COMMENT ON COLUMN backtest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN backtest_forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN backtest_forecasts.variance IS 'Forecast variance per trading day, decimal squared.';
COMMENT ON COLUMN backtest_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN backtest_forecasts.status IS 'ok, or fallback: the historical mean stands in for a failed fit or an impossible forecast.';
COMMENT ON COLUMN backtest_forecasts.fit_date IS 'Last trading date of the estimation window.';

CREATE TABLE backtest_scores (
    backtest_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    horizon INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    qlike DOUBLE,
    mse DOUBLE NOT NULL,
    rank INTEGER NOT NULL,
    in_mcs BOOLEAN,
    origins BIGINT NOT NULL,
    fallbacks BIGINT NOT NULL
);
COMMENT ON TABLE backtest_scores IS 'Mean losses of every backtest, over the origins that its models share.';
COMMENT ON COLUMN backtest_scores.backtest_id IS 'The backtest.';
COMMENT ON COLUMN backtest_scores.symbol IS 'The instrument.';
COMMENT ON COLUMN backtest_scores.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN backtest_scores.horizon IS 'Trading days ahead.';
COMMENT ON COLUMN backtest_scores.model IS 'Name of the model.';
COMMENT ON COLUMN backtest_scores.qlike IS 'Mean of actual/variance - ln(actual/variance) - 1; no unit, lower is better.';
COMMENT ON COLUMN backtest_scores.mse IS 'Mean of (variance - actual)^2, decimal to the fourth power.';
COMMENT ON COLUMN backtest_scores.rank IS 'Rank by qlike; 1 is best.';
COMMENT ON COLUMN backtest_scores.in_mcs IS 'Whether the model is in the model confidence set; NULL where no set was computed.';
COMMENT ON COLUMN backtest_scores.origins IS 'Number of origins scored.';
COMMENT ON COLUMN backtest_scores.fallbacks IS 'Number of them at which the historical mean stood in.';

CREATE VIEW leaderboard AS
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
COMMENT ON COLUMN leaderboard.in_mcs IS 'Whether the model is in the model confidence set; NULL where no set was computed.';
COMMENT ON COLUMN leaderboard.origins IS 'Number of origins scored.';
COMMENT ON COLUMN leaderboard.fallbacks IS 'Number of them at which the historical mean stood in.';
COMMENT ON COLUMN leaderboard.backtest_id IS 'The backtest.';
