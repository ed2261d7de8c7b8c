"""What decides a reproduction's results, and the command that repeats it."""

import shlex
from pathlib import Path
from typing import Any

from spicegen.config import Config
from spicegen.runs.command import circuit_options
from spicegen.runs.inputs import digests, input_files
from spicegen.studies.paper.dataset import Dataset
from spicegen.studies.paper.methods import Methods

FORMAT = 1


def study_settings(config: Config, dataset: Dataset, methods: Methods) -> dict[str, Any]:
    """A run is resumed only if all of this is unchanged."""
    plan = methods.table["msce"]
    return {
        "format": FORMAT,
        "engine": plan.engine,
        "backend": plan.backend,
        "seed": dataset.seed,
        "crop": dataset.crop,
        "image_count": len(dataset.hashes),
        "images": dataset.hashes,
        "config": config.model_dump(mode="json"),
        "weights": methods.table["fpsc"].stages[0].weights.tolist(),
        "files": digests(input_files(plan)),
    }


def study_command(settings: dict[str, Any], folder: str | Path | None) -> str:
    words = ["spicegen", "reproduce"] + ([] if folder is None else ["--dataset", str(folder)])
    for option in ("engine", "backend", "crop", "seed"):
        words += [f"--{option}", str(settings[option])]
    _model, _name, *circuit = circuit_options(Config(**settings["config"]))
    return shlex.join(words + circuit)
