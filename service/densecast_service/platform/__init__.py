"""The infrastructure that every feature uses: settings, database, cache, queue, errors and logs."""
