"""From rows and bytes to files. `unpack.py` shows the whole way of the data."""
