"""What a user reads from a fit: one `Posterior`, which predicts, draws, adds up and scores."""

# It re-exports names from this layer, and so has to start loading first.
import gmrf.inference  # noqa: F401
