"""Tar and zip files as a source."""
