"""A pixel controller: a frame buffer between a host's protocols and many lanes."""
