"""How the sheet reaches its state. A solve depends only on its loads and its path."""
