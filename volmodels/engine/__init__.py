"""From a recursion written as plain arithmetic to its maximum likelihood, at compiled speed.

`expression` records the arithmetic, `scan` differentiates it through time, and `codegen` turns it into a SIMD
kernel that evaluates a `batch` of eight problems at once. `newton` maximises them, and `search` does so for
every rolling window. Nothing here knows about volatility.
"""
