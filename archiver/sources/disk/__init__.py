"""The disk as a source: walks folders, and reads files."""
