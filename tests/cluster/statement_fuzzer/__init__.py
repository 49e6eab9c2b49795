"""Random statements from two sessions, after each of which every index must agree with plain SQL."""
