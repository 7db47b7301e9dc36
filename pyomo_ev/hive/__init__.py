"""The bridge to HIVE, NREL's simulator of electric fleets. docs/hive.md says how to use it."""
