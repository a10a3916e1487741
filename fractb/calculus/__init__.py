"""Fractional operators on a formula, a function or samples; Mittag-Leffler."""
