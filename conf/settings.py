"""The schema of mlflow.yaml."""

from .section import Section


class TrackingSettings(Section):
    tracking_uri: str = "sqlite:///{workspace}/mlflow.db"
    """The MLflow tracking store or server."""
    artifact_root: str | None = None
    """Where a new experiment keeps its artifacts."""
    registry_uri: str | None = None
    """The model registry, if it is apart from the tracking store."""
