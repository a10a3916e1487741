"""The rest states of a model, and their stability."""
