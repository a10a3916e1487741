"""How each method's error falls with its resolution."""
