"""`pack --update` and `remove`: writes a new archive, and copies the frames that can stay.

differences    compare the sources with the old catalogs
additions      pack what differs into a temporary archive
merge_inputs   merge the rows of both archives in path order, less those that are dropped
plan           choose the segments to copy; the rows of the others are packed anew
splicing       send both kinds through the packer, and verify what was rewritten
remap_repeats  point the repeats of copied segments at the new places of their bytes

`on_base` is `pack --base`. It finds the same differences, and writes only them, as a new archive.
"""
