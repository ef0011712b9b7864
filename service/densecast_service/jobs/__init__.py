"""Work that a worker does: its record, its running, and the wait for it."""
