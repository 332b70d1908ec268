"""Writes a layer: the entries that differ from a base, less the bytes that the base has.

base          opens the base, and settles what the layer inherits from it
builder       the segment builder, with rows for what is removed
references    cuts the base's bytes out of each full draft, before it goes to the packer
old_versions      guesses which file of the base a file was: by path, size and time, or name
delta             finds what the two have in common
search            looks for the rest in the whole base, if there is enough of it
"""
