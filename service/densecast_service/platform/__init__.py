"""What every feature stands on: settings, database, cache, queue and errors."""
