"""What the user asks for: the schema of a case, its loads and the scalings."""
