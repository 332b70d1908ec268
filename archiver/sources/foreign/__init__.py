"""Tar and zip files as a source. `source.open_foreign` is the way in.

recognise the format by its content
tar: decompress, and read one member after the other
zip: read the directory at the end, and then the members in path order
give each member a safe path, and metadata that hz can hold; report what is lost
"""
