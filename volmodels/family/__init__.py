"""What the models of the ARCH family share: means, errors, estimation, forecasts and the fit."""
