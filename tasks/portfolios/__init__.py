"""Portfolios: their returns, covariance forecasts, risk and backtests."""
