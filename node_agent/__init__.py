"""One mote: the 6TiSCH stack, and the process that runs it."""
