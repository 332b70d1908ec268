"""The per-byte loops, in C. Without a compiler `_kernels` is missing, and hz runs in plain Python.

    frame/       finds what suits a transform, runs LZ77 on the rest, and writes the blocks
    transforms/  numbers, columns, the Burrows-Wheeler transform, and filters for machine code
    match/       finds LZ77 matches
    huffman/     codes streams of byte symbols
    repeats/     deduplicates across frames
    delta/       finds what a file has in common with its old version
    recovery/    multiplies in GF(256), for the erasure code

No two files or folders depend on each other, and only the `binding.c` files know Python.
"""
