"""`volcast eso`: the expected volatility and the fair value of an employee stock option."""
