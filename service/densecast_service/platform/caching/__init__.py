"""Redis, a process's own bounded memory, and work that requests share."""
