"""The report on the paper, as one HTML page."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spicegen.arrays import Floats
from spicegen.imaging.write import encode_png, to_pixels
from spicegen.report.chain import Chain, chain_png
from spicegen.report.page import render_page
from spicegen.report.paper_figures import curves_png, weights_png


def paper_page(
    results: Mapping[str, Any],
    chain: Chain,
    volts: Mapping[tuple[str, float], Mapping[str, Floats]],
) -> str:
    """`results` is the content of `results.json`; `volts` has images by name, density, method."""

    def picture(image: str, density: float, method: str) -> bytes:
        return encode_png(to_pixels(volts[image, density][method], np.uint8))

    def curves(table: Mapping[str, Any], metric: str) -> bytes:
        return curves_png(table, metric, results["densities"], results["labels"])

    return render_page(
        "paper.html.j2",
        r=results,
        picture=picture,
        curves=curves,
        waveforms=chain_png(chain, "MSC on the 5×5 example, one window a period, row by row"),
        weights=weights_png(results["kernel"]),
    )
