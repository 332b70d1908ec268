"""`hz test`: verifying an archive, and comparing it with a folder."""
