"""Years of passes as a whole: their tables, the biases and the solar wind, and one page."""
