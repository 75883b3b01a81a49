"""Forecasts under long-memory stochastic volatility, from the spectrum of the log squared returns.

The spectrum is factored once, and each filter is one FFT convolution over all of the past: no lag is dropped.
"""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from volmodels.core.sample import Array
from volmodels.stats.fractional import convolve, difference
from volmodels.stochastic.base import CleanReturns
from volmodels.stochastic.spectrum import difference_gain, signal_power

FREQUENCIES = 2**13
#: Up to about this log square over its forecast, a return counts by its square; beyond, by its logarithm.
KNEE = 2.0
#: In the scale, a squared residual over its forecast counts up to this many medians: about ten sigmas.
LARGEST_RATIO = 200.0


class Predictor:
    """The best linear forecasts of a series with mean zero, taken to be zero before its start.

    The series is a moving average of its own forecast errors, which have this `variance`.
    """

    def __init__(self, params: Mapping[str, float]) -> None:
        self._d = params["d"]
        # The spectrum's pole is (1 - L)^-d, which is known. What is left has a logarithm that can be sampled.
        gain = difference_gain(np.pi * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES)
        rest = (signal_power(params, gain) + params["noise"] ** 2) * gain**self._d
        cepstrum = fft.dct(np.log(rest)) / (2 * FREQUENCIES)
        self.variance = float(np.exp(cepstrum[0]))
        self._log_factor = fft.rfft(np.append(0.0, cepstrum[1:]), 2 * FREQUENCIES)

    def responses(self, count: int) -> Array:
        """The impulse response of the series to a forecast error, from lag 0 on."""
        return self._polynomial(1, count)

    def errors(self, series: Array) -> Array:
        return convolve(self._polynomial(-1, len(series)), series)

    def forecast(self, errors: Array, seen: int, steps: int) -> Array:
        """A row of forecasts after `seen` values, and one after each further value."""
        responses = self.responses(len(errors) + steps)
        path = convolve(errors[:seen], responses)[seen:]
        rows = np.empty((len(errors) - seen + 1, steps))
        rows[0] = path[:steps]
        for day, error in enumerate(errors[seen:], 1):
            path = path[1:] + error * responses[1 : len(path)]
            rows[day] = path[:steps]
        return rows

    def _polynomial(self, power: int, count: int) -> Array:
        rest = fft.irfft(np.exp(power * self._log_factor))
        return convolve(rest, difference(-power * self._d, count - 1))


class VarianceFilter:
    """Expected squared residuals, from linear forecasts of their logarithms.

    The exponential of such a forecast is far too low. One day ahead it is scaled by the window's mean ratio
    of squared residual to it, which needs no distribution. Further ahead, the log variance's growing
    uncertainty adds the lognormal factor.
    """

    def __init__(self, params: Mapping[str, float], moves: CleanReturns, fitted: int) -> None:
        log_squares = moves.log_squares(params.get("mu", 0.0))
        has_moved = ~np.isnan(log_squares)
        #: The number of non-zero returns before each day, and after the last.
        self._clock = np.append(0, np.cumsum(has_moved))
        self._fitted, self._seen, self._share = fitted, self._clock[fitted], moves.share

        centre = log_squares[:fitted][has_moved[:fitted]].mean()
        series = log_squares[has_moved] - centre
        readings, noise = _denoise(params, series, self._seen)
        self._predictor = Predictor({**params, "noise": noise})
        self._errors = self._predictor.errors(readings)
        self._logs = readings - self._errors
        ratios = np.exp(series - self._logs)[: self._seen]
        scale = np.minimum(ratios, LARGEST_RATIO * np.median(ratios)).mean()
        self._scale = moves.typical**2 * np.exp(centre) * scale
        #: The normal log-likelihood of the window's returns at these variances.
        self.loglik = -0.5 * float(
            np.sum(np.log(2 * np.pi * self._scale) + self._logs[: self._seen] + ratios / scale)
        )

    @property
    def conditional_variance(self) -> Array:
        following = self._predictor.forecast(self._errors, len(self._errors), 1)[0]
        return self._share * self._scale * np.exp(np.append(self._logs, following))[self._clock[:-1]]

    def forecast(self, steps: int) -> Array:
        """A row for the window's last day and for each later one."""
        logs = self._predictor.forecast(self._errors, self._seen, steps)
        added = self._predictor.variance * (np.cumsum(self._predictor.responses(steps) ** 2) - 1)
        # In a stationary model it tends to this variance. From d = 0.5 it would grow without end.
        added = np.minimum(added, self._logs[: self._seen].var())
        variances = self._share * self._scale * np.exp(logs + added / 2)
        return variances[self._clock[self._fitted :] - self._seen]


def _denoise(params: Mapping[str, float], series: Array, seen: int) -> tuple[Array, float]:
    """A proxy of the log variance with about half the noise variance of log squares, and its noise.

    A return near the mean has a very negative log square, which a linear filter reads as a collapse of the
    variance. So each forecast error goes through a softplus, which is flat on that side. It is then rescaled
    to rise one for one with the log variance, on average over the first `seen` values.
    """
    errors = Predictor(params).errors(series)
    bent = np.logaddexp(0.0, errors - KNEE)
    slope = 1 - np.exp(-bent[:seen]).mean()
    bent = (bent - bent[:seen].mean()) / slope
    return series - errors + bent, params["noise"] * bent[:seen].std() / errors[:seen].std()
