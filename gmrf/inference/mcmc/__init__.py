"""Draws from the exact posterior, by Markov chains that a Gaussian approximation preconditions."""
