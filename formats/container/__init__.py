"""What surrounds the frames: header, records, catalogs, and the rules that make them valid."""
