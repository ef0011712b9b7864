"""Who may call what: keys, their scopes and limits, and the guard of a service that has none."""
