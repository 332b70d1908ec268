"""Compresses and decompresses frames: pieces of content that decode on their own.

    frame = filters for machine code, then blocks
    block = plain bytes, LZ77 literals and matches, or the parts of a transform
            (numbers, columns, or the Burrows-Wheeler transform)

Every block ends up as streams of byte symbols, each with its own Huffman table. `frame` calls the
C kernels. `reference` and the modules below it are the same format in plain Python.
"""
