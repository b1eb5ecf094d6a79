"""Check a pass: every diagnostic with its threshold, flag and remedy, and the verdict."""
