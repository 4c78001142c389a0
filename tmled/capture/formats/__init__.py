"""File formats: from the file of an instrument or a simulator to a waveform."""
