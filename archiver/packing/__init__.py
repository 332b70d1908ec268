"""From entries to an archive. `pack.py` shows the whole way of the data.

a source yields entries, or batches of rows                 sources/
the builder fills a draft with rows and bytes               builder.py, drafts.py
a worker cuts the repeats out of each full draft            deduplication.py
    and compresses the rest into a frame                    packer.py
the records are written in order                            packer.py, writing.py
"""
