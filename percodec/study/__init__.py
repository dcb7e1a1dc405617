"""Batch runs, BD-rates, plots and reports. Needs the extra [bench]. See docs/pcbench.md.

from percodec import study

if __name__ == "__main__":  # points run in new processes, which import this file
    variants = [study.variant("hevc"), study.variant("hevc", label="no SAO", sao=False)]
    points = study.grid(study.find_clips(["clips"]), [*variants, study.peer("x265")], [27, 32, 37, 42])
    rows = study.run(points, "study")
    print(study.bd_table(rows).text())
    study.plot(rows, "ssimulacra2", "curves.svg")
"""

from percodec.study.bdrate import BdTable, bd_rate, bd_table
from percodec.study.clips import Clip, clip, find_clips
from percodec.study.measuring import compare, measure
from percodec.study.metrics import METRICS, OWN, PERCEPTUAL, add_metric
from percodec.study.peers import PEERS
from percodec.study.plots import plot
from percodec.study.points import Point, Variant, grid, peer, sweep, variant
from percodec.study.report import write_report
from percodec.study.rows import Row, load_rows
from percodec.study.runner import decoded, run

__all__ = [
    "METRICS",
    "OWN",
    "PEERS",
    "PERCEPTUAL",
    "BdTable",
    "Clip",
    "Point",
    "Row",
    "Variant",
    "add_metric",
    "bd_rate",
    "bd_table",
    "clip",
    "compare",
    "decoded",
    "find_clips",
    "grid",
    "load_rows",
    "measure",
    "peer",
    "plot",
    "run",
    "sweep",
    "variant",
    "write_report",
]
