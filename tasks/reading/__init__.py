"""Studies, tables and model files, read without Prefect or MLflow."""
