"""The receiver core's front end, a digital down-converter (DDC): radio samples to one channel."""
