"""Self-contained reports: `contents` says what is in one, and `html` and `pdf` set it."""
