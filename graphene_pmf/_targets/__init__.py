"""The wanted fields: patterns, expressions, tables and images."""
