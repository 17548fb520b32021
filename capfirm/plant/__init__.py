"""A plant's settings and contract, the file that states them, and its delivery days."""
