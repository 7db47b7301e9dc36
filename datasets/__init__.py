"""The instances that ship with the package."""
