"""What the ARCH models share: mean equations, error distributions, estimation, forecasts and the fit."""
