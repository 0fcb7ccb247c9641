"""Why the bytes of a detection may be wrong: the cause, the symbol and the cure."""
