"""Random paths of a model's flows."""
