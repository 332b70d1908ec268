"""Where an archive's bytes live: a file, a device or a pipe."""
