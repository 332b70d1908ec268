"""From an archive to verified rows and bytes, for every command that reads one."""
