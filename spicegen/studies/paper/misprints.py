"""Printed figures that the paper's own devices and other figures do not bear out."""

from collections.abc import Mapping
from typing import Any

from spicegen.studies.paper import printed


def misprints(power: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each with what this run simulated in its place."""
    found = [("Eq. 2", "A ≠ 0", "", "Ã is meant, as the text says: with A, salt would be clean.")]
    for row in power["table_3"]:
        where = f"Table III, {row['model'].upper()}, weight {'±1' if row['weight'] else '0'}"
        means = f"{row['printed_mean_uw']:.2f} µW", f"{row['simulated_mean_uw']:.2f} µW"
        if row["weight"] == printed.MISPRINTED[0]:
            at = printed.VOLTS.index(printed.MISPRINTED[1])
            entries = f"{row['printed_uw'][at]:.2f} µW", f"{row['simulated_uw'][at]:.2f} µW"
            why = "It is 1 µW above the curve that the row's other eight entries follow."
            found.append((f"{where}, {printed.VOLTS[at]} V", *entries, why))
            found.append((f"{where}, mean", *means, "That extra 1 µW carries into the mean."))
        else:
            mean = sum(row["printed_uw"]) / len(row["printed_uw"])
            why = f"The printed row averages {mean:.2f}; two digits seem to be swapped."
            found.append((f"{where}, mean", *means, why))
    msc, msce = printed.TABLE_4["msc"][0], printed.TABLE_4["msce"][0]
    unrounded = 1 - printed.WINDOW_UW["msce"] / printed.WINDOW_UW["msc"]
    why = (
        f"It matches table IV's rounded {msce} and {msc} W. The paper's own figures for a window "
        f"give {unrounded:.1%}."
    )
    found.append(("Saving", f"{printed.SAVING:.1%}", f"{power['saving']['simulated']:.1%}", why))
    return [dict(zip(("where", "printed", "simulated", "note"), row, strict=True)) for row in found]
