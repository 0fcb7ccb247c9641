"""The front end of the receiver core: from a radio's samples to one channel."""
