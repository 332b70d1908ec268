"""What the kernels and the plain Python decoder both hold a frame to."""

MAX_FRAME_SIZE = 64 << 20  # bounds the memory that a stranger's archive can ask for
