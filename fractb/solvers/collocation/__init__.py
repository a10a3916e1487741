"""Piecewise polynomial collocation on a mesh that it chooses to meet a tolerance."""
