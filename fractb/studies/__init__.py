"""Studies that use several methods or many solves: compare, convergence, sweep, table and fit."""
