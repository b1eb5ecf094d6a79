"""An archive volume: what goes into it, putting it in place, and checking it."""
