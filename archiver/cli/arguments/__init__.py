"""What the commands share in reading their arguments: flags, help, and hints for tar users."""
