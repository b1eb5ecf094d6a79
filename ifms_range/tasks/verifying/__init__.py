"""`verify`: which tables a path stands for, and what is wrong with each."""
