"""Padé approximants, which continue a series past its radius."""
