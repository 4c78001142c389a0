"""A layout as the bytes that a controller looks things up in.

The same bytes are a bitstream's first settings, what `tmled config` sends, and what a flash holds.
"""
