"""The kinds of coefficient that the engine runs over."""
