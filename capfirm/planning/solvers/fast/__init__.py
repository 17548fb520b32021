"""The solver `fast`: an interior point method on the problem's structure. See docs/solver.md."""
