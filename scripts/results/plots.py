"""The manual's plots, drawn from the points in docs/results."""

from matplotlib import rc_context
from matplotlib.figure import Figure
from sets import PRESETS, ROOT, SETS, read_lines
from tables import bd_rates, is_ours, mean_seconds

from percodec.study.bdrate import MEAN, title

_FAMILIES = {"default": "percodec", "hevc_perceptual": "percodec as standard HEVC"}
_PICTURE = "kodim19.y4m"
_CURVES = ("default slow", "hevc_perceptual slow", "VVenC slow", "libaom", "x265 veryslow")


def _save(figure: Figure, name: str) -> None:
    """The same points give the same file."""
    with rc_context({"svg.hashsalt": "percodec", "svg.fonttype": "none"}):
        figure.savefig(ROOT / "docs" / "figures" / name, metadata={"Date": None})


def bytes_against_time() -> Figure:
    rates, seconds, anchor = bd_rates(PRESETS), mean_seconds("encode"), SETS[PRESETS][0].label
    families: dict[str, list[tuple[float, float, str]]] = {}
    for coder in seconds:
        (family, preset), time = coder.split(maxsplit=1), seconds[coder] / seconds[anchor]
        families.setdefault(family, []).append((time, rates[coder][MEAN] if coder in rates else 0, preset))
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for family in sorted(families, key=lambda family: min(size for _, size, _ in families[family])):
        times, sizes, presets = zip(*sorted(families[family]), strict=True)
        axes.plot(times, sizes, "o-" if is_ours(family) else "s--", label=_FAMILIES.get(family, family))
        for preset, *point in zip(presets, times, sizes, strict=True):
            offset, side = ((-5, -10), "right") if is_ours(family) else ((5, 4), "left")
            axes.annotate(preset, point, xytext=offset, ha=side, textcoords="offset points", fontsize=8)
    axes.set(
        xscale="log",
        xlabel=f"Time to encode, as a multiple of {anchor}'s",
        ylabel=f"Bytes at equal quality, against {anchor}, %",
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.margins(x=0.12, y=0.08)
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    return figure


def quality_against_bytes() -> Figure:
    lines = [line for line in read_lines("photographs") if line["input"] == _PICTURE]
    figure = Figure((10, 3.4), layout="constrained")
    for axes, score in zip(figure.subplots(1, 3), ("ssimulacra2", "vmaf_neg", "psnr_y"), strict=True):
        for coder in _CURVES:
            points = sorted(
                (int(line["bytes"]) / 1000, float(line[score])) for line in lines if line["coder"] == coder
            )
            axes.plot(*zip(*points, strict=True), "o-" if is_ours(coder) else "s--", ms=3, label=coder)
        axes.set(xscale="log", xlabel="kB", ylabel=title(score))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3, which="both")
    figure.axes[0].legend(fontsize=8)
    return figure


def draw_all() -> None:
    _save(bytes_against_time(), "video_speed.svg")
    _save(quality_against_bytes(), "rate_quality.svg")
