"""Where an archive's bytes live: in a file, in volumes, on a device or in a pipe.

    the archive <-> encryption <-> recovery data <-> volumes <-> files

`output` sends a new archive down through these layers. `targets` says where it may go, and
`replacing` guards the archive that was there. `input` recognises the layers of a stored archive,
and reads up through them. The rest of hz sees only plain bytes at their offsets.
"""
