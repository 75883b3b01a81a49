"""The option's value by both methods, with the steps between and its sensitivity to volatility."""

import math
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

from tasks.analysis.eso.inputs import Inputs
from volmodels.options import black_scholes
from volmodels.options.employee import STEPS, EmployeeOption, employee_option

Row = dict[str, Any]

SHIFTS = (-0.1, -0.05, -0.01, 0.0, 0.01, 0.05, 0.1)


@dataclass(frozen=True)
class Option:
    """The inputs that decide its value."""

    spot: float
    strike: float
    life: float
    vesting: float
    expected_term: float
    rate: float
    dividend_yield: float
    exit_rate: float
    forfeiture_rate: float
    multiple: float
    volatility: float

    @classmethod
    def of(cls, inputs: Inputs) -> "Option":
        return cls(*(inputs[field.name].value for field in fields(cls)))

    @property
    def share_that_vests(self) -> float:
        return (1 - self.forfeiture_rate) ** self.vesting

    def by_formula(self, volatility: float, years: float) -> float:
        return black_scholes(self.spot, self.strike, years, self.rate, volatility, self.dividend_yield)

    def by_lattice(self, volatility: float, steps: int = STEPS) -> EmployeeOption:
        return employee_option(
            *(self.spot, self.strike, self.life, self.rate, volatility, self.dividend_yield),
            vesting=self.vesting,
            exit_rate=self.exit_rate,
            multiple=self.multiple,
            steps=steps,
        )

    def values(self, volatility: float) -> dict[str, float]:
        return {
            "black_scholes": self.by_formula(volatility, self.expected_term),
            "lattice": self.by_lattice(volatility).value,
        }


def fair_values(option: Option) -> list[Row]:
    return [
        {
            "method": method,
            "fair_value": value,
            "share_of_spot": value / option.spot,
            "net_of_forfeitures": value * option.share_that_vests,
        }
        for method, value in option.values(option.volatility).items()
    ]


def sensitivity(option: Option) -> list[Row]:
    base, rows = option.values(option.volatility), []
    for shift in SHIFTS:
        if (volatility := option.volatility + shift) > 0:
            values = option.values(volatility)
            changes = {f"{method}_change": values[method] - base[method] for method in values}
            rows.append({"shift": shift, "volatility": volatility, **values, **changes})
    return rows


def workings(option: Option) -> list[Row]:
    volatility, term, cdf = option.volatility, option.expected_term, NormalDist().cdf
    share = option.spot * math.exp(-option.dividend_yield * term)
    cash, deviation = option.strike * math.exp(-option.rate * term), volatility * math.sqrt(term)
    d1 = math.log(share / cash) / deviation + deviation / 2
    half = option.by_lattice(volatility, STEPS // 2).value
    steps = (
        ("discounted_spot", share, "spot x exp(-dividend_yield x expected_term)"),
        ("discounted_strike", cash, "strike x exp(-rate x expected_term)"),
        ("deviation", deviation, "volatility x sqrt(expected_term)"),
        ("d1", d1, "ln(discounted_spot / discounted_strike) / deviation + deviation / 2"),
        ("d2", d1 - deviation, "d1 - deviation"),
        ("n_d1", cdf(d1), "the standard normal distribution at d1"),
        ("n_d2", cdf(d1 - deviation), "black_scholes = discounted_spot x n_d1 - discounted_strike x n_d2"),
        ("held_to_expiry", option.by_formula(volatility, option.life), "Black-Scholes over the whole life"),
        ("exercise_barrier", option.multiple * option.strike, "multiple x strike"),
        ("lattice_steps", STEPS, "over the life"),
        ("lattice_at_half_the_steps", half, "its distance from the fair value shows the lattice's error"),
        ("lattice_term", option.by_lattice(volatility).expected_term, "mean years held, risk-neutral"),
        ("share_that_vests", option.share_that_vests, "(1 - forfeiture_rate) ^ vesting"),
    )
    return [{"name": name, "value": value, "note": note} for name, value, note in steps]
