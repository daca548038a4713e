"""Writing a demonstration while it is recorded, so that a crash loses nothing."""
