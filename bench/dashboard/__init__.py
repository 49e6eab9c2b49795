"""A dashboard: a table of events, one index for it, and fifty queries in unchanged SQL."""
