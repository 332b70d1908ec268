"""The bytes of recovery data and of encryption. docs/format-protection.md has the formats.

What it takes to recognise them is here, so that an archive without them loads nothing more.
"""

AGE_START = b"age-encryption.org/"
PACKET_MARKER = b"\xa7hzMEND\x1a"
PACKET_HEAD_SIZE = 52
# A sector, so that a bad one costs one cell. It is also the largest payload of a packet.
FULL_CELL = 4096
MAX_PACKET_SIZE = PACKET_HEAD_SIZE + FULL_CELL
