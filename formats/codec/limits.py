"""The limits of a frame, which the kernels and the plain Python decoder both enforce."""

MAX_FRAME_SIZE = 64 << 20  # bounds the memory that an untrusted archive can ask for
