"""Where the entries of a new archive come from."""
