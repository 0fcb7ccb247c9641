"""The floating-point detector, and what can be said of its results."""
