"""A case made ready to run: its files read, and a mesh chosen for it."""
