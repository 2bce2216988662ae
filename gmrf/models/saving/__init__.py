"""Saved models, in every format that a release has written."""
