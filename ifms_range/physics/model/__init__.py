"""The model of a pass's residual, and its fit. docs/verdict.md states it; start with `fit`.

Within this package residuals are in nanoseconds, and times in seconds from the first sample.
"""
