"""The scripts that take a `System` through Vivado and onto a board."""
