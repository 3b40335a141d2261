"""Where tasks run, and how a run survives being killed."""
