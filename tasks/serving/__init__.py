"""The servers behind `obligor serve`, and how other commands find them.

Nothing here but `artifacts` imports Prefect or MLflow, whose settings these modules decide.
"""
