"""Draw docs/images/before-after.png from scikit-image's camera, through ngspice transients."""

import tempfile
from pathlib import Path

import spicegen
from spicegen.report.figures import new_figure, png

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "before-after.png"


def main() -> None:
    panels = {}
    with tempfile.TemporaryDirectory() as folder:
        for model in ("msce", "loop", "refined"):
            config, out = spicegen.Config(model=model), Path(folder, model)
            run = spicegen.simulate("sample:camera", config, density=0.6, crop=256, out=out)
            panels.setdefault("60% noise", run.noisy)
            panels[f"{model}: {run.metrics['psnr']:.1f} dB"] = run.restored
    figure = new_figure(9.8, 2.7)
    for axes, (title, pixels) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(pixels, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
        axes.set_title(title, size=11)
        axes.set_axis_off()
    PICTURE.write_bytes(png(figure))


if __name__ == "__main__":
    main()
