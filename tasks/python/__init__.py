"""`obligor.fit` and `obligor.validate`: work on frames, without Prefect or MLflow."""
