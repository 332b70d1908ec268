"""The read path: from an archive to verified rows and bytes, for every command that reads one.

    records   parses the header, the segments and the index, and verifies all but the frames
    store     decodes frames, adds the repeats, and caches catalogs and frames
    reader    opens both, and goes through the segments

Everything else here is a view of the store: `listing` sorts the entries, `lookup` finds one by its
path, and `entries` gives each with its bytes. Salvage only swaps the record parser.
"""
