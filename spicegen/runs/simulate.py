"""The main job: an image in, a run folder out."""

import io
import json
from pathlib import Path

import numpy as np

from spicegen.circuit.netlists import model_files
from spicegen.circuit.startup import start_up_files
from spicegen.config import Config
from spicegen.config.models import stages_of
from spicegen.engines.batch import Engine
from spicegen.files.export import json_text
from spicegen.files.folder import OutputFolder
from spicegen.imaging.write import encode_png
from spicegen.progress import Progress, silent
from spicegen.runs.command import simulate_command
from spicegen.runs.executors import Executor, open_executor
from spicegen.runs.inputs import digests, input_files
from spicegen.runs.journal import Journal, close_journal, npz, require_same, resume_hint
from spicegen.runs.plan import Plan, make_plan
from spicegen.runs.record import restored_pixels, results_record, settings_record, versions
from spicegen.runs.report import REPORT_FILE, run_report
from spicegen.runs.restore import restore_scene
from spicegen.runs.run import HISTORY_FILE, RECORD_FILE, Run, load_run
from spicegen.runs.scene import Scene, load_scene
from spicegen.spice.run import Backend


def simulate(
    image: str | Path,
    config: Config | None = None,
    *,
    density: float | str | None = None,
    seed: int = 0,
    reference: str | Path | None = None,
    crop: int | None = None,
    gray: bool = False,
    tolerance: float = 0,
    engine: Engine = "transient",
    backend: Backend = "process",
    unchecked: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Run:
    """Restore an image file or `sample:NAME`, and write its run folder.

    The options are those of `spicegen simulate`. With a `density` the image is clean and noise
    is added to it; without, it is already noisy. `progress` is called with a label, the windows
    done and their total.
    """
    config = config or Config()
    scene = load_scene(
        image,
        density=density,
        seed=seed,
        reference=reference,
        crop=crop,
        gray=gray,
        tolerance=tolerance,
    )
    stages = stages_of(config, scene.measured_density)
    plan = make_plan(config, stages, engine=engine, backend=backend, unchecked=unchecked)
    # Everything is read and checked before the folder is claimed, since `force` clears it.
    files = opening_files(scene, plan)
    with (
        open_executor(jobs=jobs, scheduler=scheduler, backend=plan.simulator) as executor,
        OutputFolder.claim(out, stem=scene.name, force=force, resume=resume) as folder,
    ):
        return write_run(scene, plan, files, executor, folder, progress)


def opening_files(scene: Scene, plan: Plan) -> dict[str, str | bytes]:
    """The files of a run folder that are known before anything is simulated."""
    files: dict[str, str | bytes] = {"noisy.png": encode_png(scene.noisy, scene.alpha)}
    if plan.circuits:
        states = [plan.start_state(index) for index in range(len(plan.circuits))]
        netlists = {**model_files(plan.circuits, states), **start_up_files(plan.circuits[0].parts)}
        files |= {f"netlist/{name}": text for name, text in netlists.items()}
    return files | input_files(plan)


def write_run(
    scene: Scene,
    plan: Plan,
    files: dict[str, str | bytes],
    executor: Executor,
    folder: OutputFolder,
    progress: Progress,
) -> Run:
    """Do whatever the folder still lacks. `run.json` comes last, and marks the run as finished."""
    copies = {
        n: text for n, text in files.items() if n.startswith("inputs/") and isinstance(text, str)
    }
    settings = settings_record(scene, plan) | {"files": digests(copies)}
    if (folder.path / RECORD_FILE).exists() and folder.holds_output():
        run = load_run(folder.path)
        require_same({key: run.record.get(key) for key in settings}, settings, folder)
        close_journal(folder)
        return run
    journal = Journal(folder, settings | {"versions": versions(executor.versions)})
    folder.write_all(files)
    try:
        outcome = restore_scene(scene, plan, executor, journal=journal, progress=progress)
        record = settings | results_record(scene, plan, outcome)
        record |= {"versions": versions(executor.versions), "command": simulate_command(settings)}
        record["has_history"] = bool(outcome.history.arrays)
        page = run_report(scene, plan, outcome, record, executor=executor, folder=folder.path)
    except KeyboardInterrupt as error:
        error.add_note(resume_hint(folder))
        raise
    folder.write("restored.png", encode_png(restored_pixels(scene, outcome), scene.alpha))
    np.save(volts := io.BytesIO(), outcome.volts)
    folder.write("output.npy", volts.getvalue())
    if outcome.history.arrays:
        folder.write(HISTORY_FILE, npz(outcome.history.arrays))
    folder.write(REPORT_FILE, page)
    text = json_text(record)
    folder.write(RECORD_FILE, text)
    close_journal(folder)
    return Run(folder.path, json.loads(text))
