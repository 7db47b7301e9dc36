"""A folder for each optimisation problem: what it reads, how its plans are checked and shown."""
