"""The most that an archive may claim. Readers refuse more, and writers never write more."""

from formats.codec.limits import MAX_FRAME_SIZE

# 128 TiB of content at 8 MiB a segment; the index then takes 320 MiB.
MAX_SEGMENTS = 1 << 24

# Room for a frame that did not compress, and for either part of any later record type.
MAX_RECORD_PART = MAX_FRAME_SIZE + (1 << 20)

# These three bound the time and memory that parsing one catalog can take.
MAX_CATALOG_SIZE = 32 << 20
MAX_ROWS = 1 << 16
MAX_DETAILS = 1 << 17

# What resolving one segment's repeats can take: the last is four times the largest frame.
MAX_REPEATS = 1 << 18
MAX_SOURCES = 254
MAX_SOURCE_BYTES = 256 << 20
# Or else a million segments of one byte could each have that much decoded.
MAX_SOURCE_BYTES_A_BYTE = 512

# A reader keeps every path of an archive in any order. Each entry, and each folder that has
# content, costs its path's size and a fixed part. That allows some four million entries.
UNORDERED_PATH_COST = 192
MAX_UNORDERED_COST = 1 << 30

# The references of one catalog to its base.
MAX_REFERENCES = 1 << 17
# Five years of nights. Every reader opens them all.
MAX_BASES = 2000
MAX_BASE_NAME = 255
# A reader keeps the catalogs of a whole chain, and this bounds their memory, as `chain_cost` counts
# it. That allows some fifteen million entries.
MAX_CHAIN_COST = 4 << 30

# Sixteen times Linux's PATH_MAX. It holds for link targets too.
MAX_PATH_SIZE = (1 << 16) - 1
# Extraction opens a path folder by folder, so depth costs system calls.
MAX_PATH_DEPTH = 4096

# The extended attributes of one entry. They must fit in a catalog beside other entries.
MAX_ATTRIBUTES = 1 << 14
MAX_ATTRIBUTE_BYTES = 16 << 20

# The longest name of a user or a group, as in LOGIN_NAME_MAX.
MAX_OWNER_NAME = 256

# The largest signed 64-bit file offset.
MAX_FILE_SIZE = (1 << 63) - 1

# What a writer may choose. In a smaller frame, the head and the catalog would outweigh the content.
FRAME_SIZES = range(16 << 10, MAX_FRAME_SIZE + 1)
