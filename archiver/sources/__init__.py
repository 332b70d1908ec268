"""Where the entries of a new archive come from: the disk, a tar or a zip.

A source yields what `entries.py` describes, and knows nothing of segments. A new source is a
generator of `SourceEntry`, whose items go to `SegmentBuilder.add_entry`.
"""
