"""The parameters that all flows share. Their descriptions become the dashboard's form."""

from typing import Annotated

from pydantic import Field

StudyName = Annotated[str, Field(description="The study file, or the name of a ready study.")]
DataFile = Annotated[str, Field(description="A file to use in place of the study's own, or empty.")]
DataFolder = Annotated[str, Field(description="Where to look for the study's files, or empty.")]
WorkspaceFolder = Annotated[str, Field(description="The folder for MLflow, models and reports.")]
