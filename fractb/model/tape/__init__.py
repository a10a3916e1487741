"""Expressions as a straight line of operations, and the passes over one."""
