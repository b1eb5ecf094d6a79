"""Analyse all the passes of a mission together: biases, solar wind, tables and an HTML page."""
