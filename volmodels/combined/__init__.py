"""Forecasts that combine models: `auto` and `mean`."""
