"""From a frame in memory to many strips at once. Both controllers end in this."""
