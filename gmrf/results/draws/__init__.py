"""Conditional draws: by the fit's engine, or as a draw from the prior plus the kriged misfit of that draw."""
