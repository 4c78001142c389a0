"""Memories for frames. All have the signature `store_port`."""
