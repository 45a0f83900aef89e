"""Generated data, and the demonstration that runs every workflow on it."""
