"""From a recursion written as plain arithmetic to its maximum likelihood, at compiled speed.

`expression` records the arithmetic, `scan` differentiates it through time, `codegen` turns it into a
kernel that runs eight problems side by side, and `search` drives that kernel with Newton's method.
Nothing here knows about volatility.
"""
