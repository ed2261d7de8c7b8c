"""The paper's claims, each judged by a stated rule from the numbers of one run."""

from collections.abc import Callable
from typing import NamedTuple

from spicegen.studies.paper import rules
from spicegen.studies.paper.rules import MARGIN, Finding, Results

VERDICTS = {True: "reproduced", False: "not reproduced", None: "not testable"}


class Claim(NamedTuple):
    key: str
    where: str
    claim: str
    rule: str
    test: Callable[[Results], Finding]


def judge(results: Results) -> list[dict[str, str]]:
    """One row for each claim."""
    rows = []
    for key, where, claim, rule, test in _CLAIMS:
        holds, found = test(results)
        verdict = VERDICTS[None if holds is None else bool(holds)]
        rows.append(
            {"key": key, "where": where, "claim": claim, "rule": rule}
            | {"found": found, "verdict": verdict}
        )
    return rows


_CLAIMS = (
    Claim(
        "example",
        "Fig. 2, 3",
        "The circuit computes the equations, with small errors.",
        "Every tensor of the 5×5 example is within half a grey level (1/510).",
        rules.example,
    ),
    Claim(
        "normal",
        "Fig. 1",
        "SeConvNet's weights are roughly normally distributed.",
        "Needs the weights of the whole pretrained network.",
        rules.normal,
    ),
    Claim(
        "counts",
        "IV-D",
        "The ternary kernel has five 1s and four 0s.",
        "Eq. 7 and 8 give these counts for FPSC's kernel.",
        rules.counts,
    ),
    Claim(
        "values",
        "Table I",
        "The printed PSNR and SSIM values.",
        "Needs the paper's image, crop and kernel, which it does not give.",
        rules.values,
    ),
    Claim(
        "effective",
        "Abstract",
        "MSC restores images effectively at 50% noise.",
        f"Its mean PSNR at 50% is over {MARGIN} dB above a 3×3 median's.",
        rules.effective,
    ),
    Claim(
        "ternary_costs",
        "IV-B",
        "Ternary weights cost some quality.",
        f"FPSC leads TSC by over {MARGIN} dB, averaged over the densities.",
        rules.ternary_costs,
    ),
    Claim(
        "follows_tsc",
        "Abstract, V",
        "Up to 50% noise the circuits perform like TSC.",
        "At 10 to 50%, both means are within the paper's 0.59 dB and 0.023 SSIM of TSC's.",
        rules.follows_tsc,
    ),
    Claim(
        "beats_tsc",
        "Abstract, IV-B",
        "From 60% noise the circuits beat TSC.",
        f"Both lead TSC by over {MARGIN} dB at each of 60, 70 and 80%.",
        rules.beats_tsc,
    ),
    Claim(
        "five_images",
        "Table II",
        "At 60% MSCE beats TSC on image after image.",
        f"It leads by over {MARGIN} dB on each image of table II.",
        rules.five_images,
    ),
    Claim(
        "beats_msc",
        "Abstract, IV-B",
        "MSCE restores better than MSC.",
        f"It leads by over {MARGIN} dB, averaged over the densities.",
        rules.beats_msc,
    ),
    Claim(
        "pair",
        "IV-C",
        "A differential pair restores better than a single memristor.",
        f"At 60% it leads by over {MARGIN} dB at both converter references.",
        rules.pair,
    ),
    Claim(
        "table_3",
        "Table III",
        "The crossbar power for one input.",
        "Within 0.5% at every voltage, leaving out the two misprinted entries.",
        rules.table_3,
    ),
    Claim(
        "window",
        "IV-D",
        "A window draws 1583.9 µW in MSC and 674.9 µW in MSCE.",
        "Both are within 0.5%.",
        rules.window,
    ),
    Claim(
        "table_4",
        "Table IV",
        "The power for a 100×100 image.",
        "Counted the paper's way, every entry is within 0.01 W, its last digit.",
        rules.table_4,
    ),
    Claim(
        "saving",
        "Abstract, IV-D",
        "MSCE draws 57.6% less power than MSC.",
        "The crossbars' saving is within 0.5 points, about the rounding of table IV.",
        rules.saving,
    ),
    Claim(
        "programming",
        "IV-D",
        "Programming takes 15.7 µW a device, so at most 565.2 µW for all 36.",
        "The mean over one switch is within 1%. Not testable if a longer pulse matches instead, "
        "since the paper gives no pulse length.",
        rules.programming,
    ),
    Claim(
        "other_circuits",
        "I, V",
        "Earlier memristor circuits cope only with about 10% noise.",
        "Needs those circuits.",
        rules.other_circuits,
    ),
)
