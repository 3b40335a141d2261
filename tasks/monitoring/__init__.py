"""The tasks of the quarterly job, and the validation of PDs from other systems."""
