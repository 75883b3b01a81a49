"""Variance forecasts, live and backtested, and the walk-forward that all models go through."""
