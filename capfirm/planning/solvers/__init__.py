"""The two solvers of the planning problem: `fast`, and `highs` as the reference."""
