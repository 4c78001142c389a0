"""From a frame in the store to pulses on many wires at once."""
