"""A file for each format: bytes to samples and back, and nothing else."""
