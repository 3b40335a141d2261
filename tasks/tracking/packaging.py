"""Write the folder of an MLflow model, which loads wherever its own requirements are installed.

`mlflow.pyfunc.save_model` writes the same layout, but first scans every installed package, and
copies any uv project in the current folder into the model.
"""

import io
import json
import platform
import shutil
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import yaml
from mlflow.models import Model as Manifest
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, Schema

from ...models.data.features.supplied import suppliable
from ...models.model.model import Model
from ..machine.libraries import source_files
from ..storage.files import write_text
from . import loader
from .example import required_columns, scored_example

MODEL_FILE, RESULTS_FILE = "data/model.json", "data/model.results"
_LOADER = "obligor_loader"
_LIBRARIES = (
    *("mlflow", "numpy", "scipy", "pandas", "polars", "pyarrow", "pydantic", "sqlglot"),
    *("cronsim", "scikit-learn", "threadpoolctl"),
)
# By the kind of predictor.
_MORE_LIBRARIES = {"panel": ("numba",)}
_OUTPUT_TYPES = {"f": "double", "i": "long", "u": "long", "b": "boolean"}


@cache
def _archive() -> bytes:
    """Return the source as one zip file, since a server takes a request for each file."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("obligor/__init__.py", "")
        for name, content in source_files():
            archive.writestr(name, content)
    return buffer.getvalue()


@cache
def _requirements(kind: str) -> list[str]:
    return [f"{name}=={version(name)}" for name in (*_LIBRARIES, *_MORE_LIBRARIES.get(kind, ()))]


def _signature(model: Model, answer: pd.DataFrame | None) -> ModelSignature:
    """Return a signature with inputs of any type, as the model reads each with the type of its fit.

    MLflow's `double` would refuse 64-bit integers, and its `boolean` would read "N" as true.
    """
    inputs, required = model.inputs, required_columns(model)
    # MLflow drops every column that is not named here.
    computed = set(inputs.features) - {*inputs.columns, *suppliable(inputs.features)}
    read = [*inputs.joined, *inputs.states.columns, *filter(None, [inputs.id, inputs.time])]
    names = dict.fromkeys([*required, *read, *sorted(inputs.names - computed)])
    more = [*model.capital_columns, *model.lifetime_columns]
    grades = dict.fromkeys(["grade", *model.shadow_columns], "string")
    outputs = {"pd": "double"} | grades | dict.fromkeys(more, "double")
    if answer is not None:
        outputs = {str(n): _OUTPUT_TYPES.get(t.kind, "string") for n, t in answer.dtypes.items()}
    return ModelSignature(
        Schema([ColSpec(AnyType(), name, name in required) for name in names]) if names else None,
        Schema([ColSpec(kind, name) for name, kind in outputs.items()]),
    )


def _write_example(folder: Path, rows: pd.DataFrame) -> dict[str, str]:
    split = rows.to_dict(orient="split", index=False)
    write_text(folder / "input_example.json", json.dumps(split))
    write_text(folder / "serving_input_example.json", json.dumps({"dataframe_split": split}))
    return {
        "artifact_path": "input_example.json",
        "serving_input_path": "serving_input_example.json",
        "type": "dataframe",
        "pandas_orient": "split",
    }


def _write_environment(folder: Path, requirements: list[str]) -> dict[str, str]:
    python = platform.python_version()
    virtual = {
        "python": python,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    conda = {
        "name": "obligor-model",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": requirements}],
    }
    write_text(folder / "requirements.txt", "\n".join(requirements) + "\n")
    write_text(folder / "python_env.yaml", yaml.safe_dump(virtual))
    write_text(folder / "conda.yaml", yaml.safe_dump(conda))
    return {"conda": "conda.yaml", "virtualenv": "python_env.yaml"}


def write_package(folder: Path, model: Model, manifest: Manifest, bundled: bool = True) -> None:
    """Write everything around the model's own file. Unless `bundled`, loading needs obligor."""
    (folder / "code").mkdir(parents=True, exist_ok=True)
    shutil.copyfile(loader.__file__, folder / "code" / f"{_LOADER}.py")
    if bundled:
        (folder / "code" / loader.ARCHIVE).write_bytes(_archive())
    rows, answer = scored_example(model) or (None, None)
    if rows is not None:
        manifest.saved_input_example_info = _write_example(folder, rows)
    manifest.signature = _signature(model, answer)
    manifest.metadata = {"input_types": required_columns(model), "input_example": "made up"}
    manifest.add_flavor(
        "python_function",
        loader_module=_LOADER,
        code="code",
        data=MODEL_FILE,
        env=_write_environment(folder, _requirements(model.predictor.kind)),
        python_version=platform.python_version(),
    )
    manifest.save(str(folder / "MLmodel"))
