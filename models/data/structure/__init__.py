"""What rows show by their structure alone. The data check and `init` both decide by it."""
