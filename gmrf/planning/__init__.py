"""The choices that a fit makes by cost and by error: its engine, and the kernels to try by default."""
