"""What every operation uses: threads, reporting, names, patterns and options."""
