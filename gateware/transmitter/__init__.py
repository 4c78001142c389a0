"""From pixels to the pulses on a strip's data line."""
