"""The decay of a coherence against the wait."""
