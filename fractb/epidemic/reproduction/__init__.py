"""R0: new infections, the disease-free state and the next-generation matrix."""
