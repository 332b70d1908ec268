"""Turns rows and bytes into files: plan -> steps -> files. `unpack.py` shows the whole way.

    for each segment:
        the planner turns its rows into steps, and touches no file
        the calling thread makes the folders that other segments need too
        a worker decodes the content, and makes the other folders and the files
        the calling thread, in the archive's order, takes the steps that are left,
            and gives the folders that are complete their modes and times

A step is first offered to the fast path, `fs/batch.c`. Python takes any step that C does not.
`foreign.py` feeds the same planner and restorer from a tar or a zip.
"""
