"""A source and a strip for the testbenches of other simulators."""
