"""Shows an archive as a read-only file system, through FUSE.

    tree         reads every catalog once, and keeps the entries in columns, sorted by path
    operations   answers the kernel: metadata from the tree, and bytes from the segment store
    serving      finds libfuse, mounts, and serves until the folder is unmounted
    background   leaves that to a process of its own

An archive never changes, so the kernel may cache all that it is told. A folder is listed with the
attributes of its entries, and files need no opening: reading a small file is one call to Python.
"""
