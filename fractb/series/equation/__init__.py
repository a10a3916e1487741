"""From a model to the integral equation that the engine expands."""
