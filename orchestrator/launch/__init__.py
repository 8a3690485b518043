"""Running the broker and the nodes: as processes, or all in this one."""
