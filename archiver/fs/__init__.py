"""What sources and destinations share: atomic files, the folder cursor, metadata."""
