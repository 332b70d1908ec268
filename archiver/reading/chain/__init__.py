"""Reads an archive that builds on a base, which may build on another: a chain of layers.

    bases     finds each layer's base, and proves that it is the one meant
    rows      puts the catalogs of all layers into one table
    tree      applies the layers to each other, the oldest first. Their references become
    extents       lists of runs, each of which one layer stores itself
    segments  cuts the resulting tree into made-up segments, in path order
    store     serves those as any `SegmentStore` does, so that no command needs to know of bases

The work follows the changes in a chain, not its length times its entries.
"""
