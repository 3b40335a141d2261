"""The Prefect tasks that the flows call, from reading a study to publishing its report."""
