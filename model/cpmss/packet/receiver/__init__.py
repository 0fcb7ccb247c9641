"""The burst receiver, with a file for each stage.

Samples pass through `front_end`, `conditioning`, `search`, `framing`, `tracking`, `decoding` and
`cancellation`, in that order. A `listener` runs those stages for one SF over the `history` of
samples, and `burst` joins the listeners to a stream.
"""
