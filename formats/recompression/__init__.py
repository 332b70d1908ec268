"""Recompression: undoes the coding of files that are compressed already, and redoes it exactly.

    packing:  a file -> parts -> recoded bytes, which hz compresses better than the originals
    reading:  recoded bytes -> the part's original bytes, which a checksum confirms

A part is a run of one file's bytes: some deflate streams with what lies between them, a slice of
one long stream, or a JPEG image. It needs nothing from any other part. So parts are recoded and
rebuilt on any thread, in bounded memory, and a seek rebuilds only the part that it lands in.
"""
