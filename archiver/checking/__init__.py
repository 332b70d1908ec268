"""Verifying, comparing and repairing: `hz test`, `hz diff` and `hz repair`.

changes    the rules for what counts as a change, whatever the two sides are
comparing  holds entries against a folder: those of an archive, or of another folder
extras         finds what only that folder has
pairing    holds two archives against each other, and decodes only what they do not share
diff       chooses between those two, and sorts what they find
"""
