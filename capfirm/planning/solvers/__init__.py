"""The two solvers of the planning problem, and a way to survive one that hangs."""
