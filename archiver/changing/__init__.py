"""Changes an archive by writing a new one, which takes over the frames that stay."""
