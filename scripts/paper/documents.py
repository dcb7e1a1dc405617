"""Refreshes the papers' pages. Their pictures come from scikit-image's CC0 samples, never from the data."""

from pathlib import Path

import experiments
import figures
from PIL import Image
from results import Results, load_results, save_results
from tables import refreshed

from percodec import study

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = (DOCS / "jin.md", DOCS / "naser.md")
RESULTS = DOCS / "results" / "papers.csv"

_TEXTURE_SIDE = 192
_PHOTO_QP, _TEXTURE_QP = 28, 51


def _draw_samples(out: Path) -> None:
    from skimage import data  # only the docs need it

    folder, labels = DOCS / "figures", (experiments.PRINTED_ANCHOR, "WQ")
    cat = data.chelsea()  # type: ignore[no-untyped-call]
    Image.fromarray(cat[:288, :448]).convert("L").save(out / "inputs" / "chelsea.png")
    run = experiments.run_jin_sample(
        study.clip(out / "inputs" / "chelsea.png", name="chelsea"), _PHOTO_QP, out
    )
    figures.details(run, labels, folder / "jin_details.png")
    figures.predictions(run, labels, folder / "jin_predictions.png")
    runs = []
    for name in ("grass", "gravel", "brick"):
        path = out / "inputs" / f"{name}.png"
        Image.fromarray(getattr(data, name)()[:_TEXTURE_SIDE, :_TEXTURE_SIDE]).save(path)
        runs.append(experiments.run_naser_sample(study.clip(path, name=name), _TEXTURE_QP, out))
    shown = ("hevc", "SSIM both", "STSIM both", experiments.MATCHED_HEVC)
    figures.textures(runs, shown, _TEXTURE_QP, folder / "naser_textures.png")


def refresh_docs(results: Results, out: Path) -> None:
    save_results(results, RESULTS)
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8"), load_results(RESULTS)), "utf-8", newline="\n")
    figures.block_sizes(results["naser"], DOCS / "figures" / "naser_block_sizes.png")
    _draw_samples(out)
