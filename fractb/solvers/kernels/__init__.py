"""The compiled part of the solvers. A change to any file here rebuilds their cache."""
