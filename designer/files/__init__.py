"""A window's model on disk: its file, the commands of the File menu, and recovery after a crash."""
