"""The fit of a pass's residuals, and its normal points."""
