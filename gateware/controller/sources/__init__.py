"""Where frames come from. Each source ends in a stream of `frame_writes`."""
