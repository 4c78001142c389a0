"""How large a recording may be. A long real one has a billion samples and 70 million edges."""

MAX_BYTES = 16 * 10**9
"""Of a file, and of what an archive unpacks to."""
MAX_RAW_BYTES = 1 << 24
MAX_EDGES = 250 * 10**6
MAX_FRAMES = 10**6
MAX_VOLTAGES = 200 * 10**6
"""Of a scope's file, over all the channels that are read."""
MAX_SECONDS = 1e10
"""The furthest that a time may be from zero. Unix time stays below it."""

SHORTEN = "record a shorter stretch, or export only a part"
