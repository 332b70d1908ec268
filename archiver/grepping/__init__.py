"""Finds the lines of an archive's files that match a regular expression.

    literals   takes from the pattern the text that every match must contain
    pattern    finds the matching lines in a block: first by those literals, then with `re`
    search     cuts one file's bytes into such blocks, wherever they come from, and reports
    stored     feeds it the files of an hz archive

Python's `re` holds the GIL. So the threads that decode also look for the literals, in C, and most
files never reach Python.
"""
