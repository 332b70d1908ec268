"""tar and zip, in and out. No other package knows an outside compressor's format."""
