"""Building blocks for every core: arithmetic, pipelines, memories, FIFOs and the CDC."""
