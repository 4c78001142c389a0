"""The network protocols of lighting software."""
