"""Why the bytes of a detection may be wrong: the cause, the first symbol affected, and the fix."""
