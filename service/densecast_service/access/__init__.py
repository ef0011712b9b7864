"""Authentication, authorisation and rate limits, and the origin checks of a service that has no keys."""
