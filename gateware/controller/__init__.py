"""One pipeline of sources, a store and output stages, and the designs that are made of it."""
