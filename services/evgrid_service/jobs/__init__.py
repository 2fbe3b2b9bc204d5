"""Posted studies: what may be posted, the queue, and the process that runs one."""
