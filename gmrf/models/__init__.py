"""`Model` and `Kriging`, which turn a user's input into the data of a fit, and read its posterior."""

# It re-exports names from this layer, and so has to start loading first.
import gmrf.inference  # noqa: F401
