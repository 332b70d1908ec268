"""The disk as a source.

for each name, in the archive's order, unless it is excluded:        walk.py, exclusions.py
    folders and small files: C takes up to 256 as one batch          fs/walk.c
    anything else: Python makes a batch of that one entry            describe.py
        and the builder reads its bytes, skipping holes              contents.py
"""
