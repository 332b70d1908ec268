"""`hz stats`: packs the same entries with hz and with zstd, and measures both.

    the entries come from the disk or from an archive                  subjects.py
    count their bytes, for the entropy                                 entropy.py
    for each level of hz: pack into a temporary file, and decode it    hz_trial.py
    for each level of zstd: pack and unpack them as a tar stream       zstd_trial.py
    read the blocks of hz's archive, to tell where the bytes go        breakdown.py

`comparison.py` runs these passes.
"""
