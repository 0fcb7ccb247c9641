"""The burst receiver, with a file for each stage.

Samples pass through `front_end`, `conditioning`, `search`, `framing`, `tracking`, `decoding`,
`ghosts` and `cancellation`, in that order. A `listener` runs those stages for one SF over the
`history` of samples, a `chain` holds the listeners of all SFs, and `burst` joins it to a stream.
The `lookout` explains strong packets that were not heard.
"""
