"""Which file serves which pass, and why. Each kind of input has one ranking."""
