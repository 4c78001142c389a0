"""Chips, curves and layouts as files."""
