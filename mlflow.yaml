# Where obligor records its runs. The file is optional: these are the defaults.
# It is read from the workspace, or else from the current folder. MLFLOW_TRACKING_URI and
# MLFLOW_REGISTRY_URI override it. {workspace} stands for the workspace folder.
tracking_uri: sqlite:///{workspace}/mlflow.db

# Null keeps artifacts in {workspace}/artifacts, or leaves the choice to an http(s) server.
artifact_root: null

# Null keeps the model registry in the tracking store.
registry_uri: null
