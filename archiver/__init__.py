"""The hz archiver."""

__version__ = "1.0.0"
