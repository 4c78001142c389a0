"""The tester: it plays pulses into a chip, and records what comes out."""
