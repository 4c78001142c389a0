"""The three ways to run a strip: Amaranth's simulator, machine code and the model."""
