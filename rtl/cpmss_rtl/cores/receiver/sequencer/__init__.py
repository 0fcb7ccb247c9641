"""A small processor for slow and irregular work, and a compiler from plain Python to it."""
