"""The machine that runs a command: its faults, its limits, its libraries and its servers' URLs."""
