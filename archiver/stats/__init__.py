"""`hz stats`: packs the same entries with hz and with zstd, in memory, and measures both.

comparison.py runs the passes. A subject (on_disk.py, in_archive.py) supplies the entries, the
trials time one method each, and breakdown.py says where the bytes go.
"""
