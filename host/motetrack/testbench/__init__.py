"""Is the firmware right? `check`, `inspect`, and the site that pytest gives a test."""
