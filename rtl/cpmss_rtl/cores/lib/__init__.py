"""What every core is built from."""
