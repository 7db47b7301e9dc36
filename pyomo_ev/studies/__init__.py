"""Questions that take many solves, and the runner that spreads them over workers."""
