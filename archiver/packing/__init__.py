"""From files to segments. `pack.py` shows the whole way of the data."""
