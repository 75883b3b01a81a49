"""Analyses beside the forecasts: diagnostics, option prices, employee options and published studies."""
