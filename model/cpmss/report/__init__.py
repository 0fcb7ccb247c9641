"""Results as text, data files and plots."""
