"""Studies that use several methods or many solves: compare, convergence and sweep."""
