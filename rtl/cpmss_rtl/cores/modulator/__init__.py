"""The modulator."""
