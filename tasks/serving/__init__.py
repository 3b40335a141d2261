"""The servers behind `obligor serve`, and how other commands find them.

Only `artifacts`, `automations` and `run_names` load Prefect or MLflow as they are imported. The
others decide the settings of both.
"""
