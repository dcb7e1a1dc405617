"""The report, alone in a folder and offline, in Chromium."""

import io
import math
import os
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from percodec import study
from percodec.media import to_array
from percodec.study import report

ODD_CLIP = "</script><img src=x onerror=alert(1)>&amp; $name <!--.png"
ODD_VARIANT = '<b>"bold"</b>'
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def done(tmp_path_factory, make_clip):
    folder = tmp_path_factory.mktemp("report")
    clips = [study.clip(make_clip(folder / "a.png", 96, 64), name=ODD_CLIP)]
    clips.append(study.clip(make_clip(folder / "b.y4m", frames=2)))
    variants = [
        study.variant("hevc"),
        study.variant("paper_anchor", label=ODD_VARIANT, levels=[21, 25, 31, 45]),
    ]
    points = study.grid(clips, variants, [24, 32, 42])
    return folder, points, study.run(points, folder, metrics=["psnr_y", "ssim"], in_process=True)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("Chromium is not on PATH; install it, or name it in CHROMIUM")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # root cannot use the sandbox
    with sync_playwright() as playwright:
        flags = [*FLAGS.split(), "--disable-sync"]
        yield playwright.chromium.launch(executable_path=path, args=flags, chromium_sandbox=not is_root)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_context(offline=True, viewport={"width": 1000, "height": 900}).new_page()


@pytest.fixture
def page(tab, done, tmp_path):
    address, faults = shutil.copy(study.write_report(done[0]), tmp_path / "alone.html").as_uri(), []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: faults.append(message.text),
        "request": lambda r: r.url == address or r.url.startswith("data:") or faults.append(r.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.goto(address)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


def test_tables_plots_and_histograms_show_the_rows_with_names_as_text(page, done):
    rows = done[2]
    rates = study.bd_table(rows).rates[ODD_VARIANT]
    cells = page.locator("#rates tbody tr").first.locator("td").all_inner_texts()
    assert [cell.rstrip("*") for cell in cells] == [
        ODD_VARIANT,
        f"{rates['psnr_y']:+.1f}",
        f"{rates['ssim']:+.1f}",
    ]
    assert page.locator("#plots figcaption").first.inner_text().startswith(ODD_CLIP)
    assert page.locator("#view-clip option").all_inner_texts() == [ODD_CLIP, "b.y4m"]
    assert (page.locator("img").count(), page.locator("#points tbody tr").count()) == (2, len(rows))
    assert page.locator("#times tbody tr").first.locator("td").all_inner_texts()[::2] == [
        "hevc",
        "1.00",
        "1.00",
    ]

    page.select_option("#metric", label="SSIM")
    tips = page.locator("#plots circle title").all_text_contents()
    ssim = -10 * math.log10(1 - rows[0].metrics["ssim"])
    assert len(tips) == len(rows) and f"hevc, QP 24: {rows[0].bytes:,} bytes, {ssim:.2f}" in tips
    page.locator("#legend button").last.click()
    assert page.locator("#plots polyline").count() == 2

    page.select_option("#block-kind", "tu_sizes")
    share = 100 * rows[0].counts["tu_sizes"]["4"] * 16 / (96 * 64)
    bars = dict(tip.split(": ") for tip in page.locator("#histograms rect title").all_text_contents())
    assert float(bars["QP 24, 4\u00d74"].rstrip("%")) == pytest.approx(share, abs=0.051)


def on_screen(page, zoom):
    """One screen pixel for each pixel of the 96x64 picture."""
    page.wait_for_function("() => [...document.images].every((image) => image.complete)")
    shot = np.asarray(Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("RGB"))
    stage, box = page.locator("#stage").bounding_box(), page.locator("#left-picture").bounding_box()
    assert (box["width"], box["height"]) == (96 * zoom, 64 * zoom)
    top, left = (round(box[axis] - stage[axis]) + zoom // 2 for axis in "yx")
    return shot[top::zoom, left::zoom][:64, :96]


def test_the_viewer_shows_the_decoded_pixels_at_the_nearest_size(page, done):
    folder, points, rows = done
    page.select_option("#level", label="QP 32")
    page.select_option("#zoom", "8")
    assert page.inner_text("#right-caption").startswith(f"{ODD_VARIANT} · QP 31 · {rows[5].bytes:,} bytes")
    assert min(rows[3:7], key=lambda row: abs(row.bytes - rows[1].bytes)) is rows[5]
    left, right = (to_array(next(study.decoded(points[n], rows[n], folder))) for n in (1, 5))
    shown = on_screen(page, 8)
    assert not np.array_equal(left, right)
    assert np.array_equal(shown[:, :44], left[:, :44]) and np.array_equal(shown[:, 52:], right[:, 52:])

    page.select_option("#right", "original")
    page.locator("#split").fill("0")
    assert np.array_equal(on_screen(page, 8), np.asarray(Image.open(folder / "a.png")))


def test_dragging_moves_the_line_and_both_pictures(page):
    page.select_option("#zoom", "16")
    page.locator("#stage").scroll_into_view_if_needed()
    stage, before = page.locator("#stage").bounding_box(), page.locator("#left-picture").bounding_box()
    for start, end in ((0.5, 0.25), (0.75, 0.625)):
        page.mouse.move(stage["x"] + start * stage["width"], stage["y"] + 300)
        page.mouse.down()
        page.mouse.move(stage["x"] + end * stage["width"], stage["y"] + 300)
        page.mouse.up()
    assert page.input_value("#split") == "25"
    for side in ("left", "right"):
        moved = page.locator(f"#{side}-picture").bounding_box()["x"] - before["x"]
        assert moved == pytest.approx(-0.125 * stage["width"], abs=1)


def test_large_studies_crop_their_pictures(done, monkeypatch):
    whole = study.write_report(done[0]).stat().st_size
    monkeypatch.setattr(report, "PIXEL_BUDGET", 16 * 500)
    monkeypatch.setattr(report, "_LEAST_AREA", 1)
    assert study.write_report(done[0]).stat().st_size < whole / 2


def test_each_frame_is_plotted_and_inter_blocks_stay_out_of_the_histogram(tab, tmp_path, make_clip, run):
    paths = [make_clip(tmp_path / "a.png"), make_clip(tmp_path / "b.y4m", frames=5)]
    rows = run(paths, [study.variant("hevc_low_delay"), study.variant("hevc")], [24, 40])[4:]
    tab.goto(study.write_report(tmp_path / "study").as_uri())
    assert tab.locator("#frame-clip option").all_inner_texts() == ["b.y4m"]
    tab.select_option("#frame-point", label="hevc_low_delay, QP 24")
    shown = [rows[0], min(rows[2:], key=lambda row: abs(math.log(row.bytes / rows[0].bytes)))]
    assert tab.locator("#frame-legend span").all_inner_texts() == [
        f"{row.variant}, {row.setting}: {row.bytes:,} bytes" for row in shown
    ]
    lines = [line.get_attribute("points").split() for line in tab.locator("#frame-plots polyline").all()]
    heights = np.array([[float(point.split(",")[1]) for point in line] for line in lines]).reshape(2, 10)
    values = [[row.frame_metrics["psnr_y"] for row in shown], np.log([row.frame_bytes for row in shown])]
    for drawn, expected in zip(heights, values, strict=True):
        assert np.corrcoef(drawn, np.ravel(expected))[0, 1] < -0.9999

    tab.select_option("#block-clip", label="b.y4m")
    tab.select_option("#block-kind", "prediction_sizes")
    assert "2Nx2N" in rows[0].counts["prediction_sizes"] and "NaN" not in tab.inner_html("#histograms")
