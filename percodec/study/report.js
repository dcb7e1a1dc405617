// Draws the plots, histograms and viewer. Names reach the page only as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("data").textContent);
const BOX = { width: 400, height: 280, left: 50, right: 388, top: 10, bottom: 238 };
const DASHES = ["", "6 3", "2 3"]; // for when the colours run out
const ZOOMS = [1, 2, 4, 8, 16];
const STAGE_HEIGHTS = [240, 640];
const ORIGINAL = "original";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const short = (number) => String(Number(number.toPrecision(6)));
const bytes = (point) => `${point.bytes.toLocaleString("en")} bytes`;
const numbered = (items) => items.map((item, index) => [index, item.name]);

function offer(id, choices, preferred) {
  const select = byId(id);
  select.replaceChildren(...choices.map(([value, text]) => html("option", { value }, text)));
  if (choices.some(([value]) => String(value) === String(preferred))) select.value = preferred;
}

// Plots

function linearTicks(low, high) {
  const rough = (high - low) / 8, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) ticks.push(index * step);
  return ticks;
}

function logTicks(low, high) {
  if (high < 5 * low) return linearTicks(low, high);
  const ticks = [], factors = high < 1000 * low ? [1, 2, 5] : [1];
  for (let power = 10 ** Math.floor(Math.log10(low)); power <= high; power *= 10) {
    ticks.push(...factors.map((factor) => factor * power));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function padded(values) {
  const low = Math.min(...values), high = Math.max(...values), margin = 0.05 * (high - low) || 0.5;
  return [low - margin, high + margin];
}

const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

// Each tick is [position, label].
function frame(xTicks, yTicks, xTitle, yTitle, upright) {
  const { width, height, left, right, top, bottom } = BOX;
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": yTitle });
  const middle = { "text-anchor": "middle" };
  for (const [x, label] of xTicks) {
    if (upright) chart.append(svg("line", { class: "grid", x1: x, x2: x, y1: top, y2: bottom }));
    chart.append(svg("text", { x, y: bottom + 15, ...middle }, label));
  }
  for (const [y, label] of yTicks) {
    chart.append(svg("line", { class: "grid", x1: left, x2: right, y1: y, y2: y }));
    chart.append(svg("text", { x: left - 5, y: y + 4, "text-anchor": "end" }, label));
  }
  chart.append(
    svg("path", { d: `M${left} ${top}V${bottom}H${right}`, fill: "none", stroke: "#aab2bb" }),
    svg("text", { x: (left + right) / 2, y: height - 8, ...middle }, xTitle),
    svg("text", { transform: `translate(9 ${(top + bottom) / 2}) rotate(-90)`, ...middle }, yTitle),
  );
  return chart;
}

function stroke(index) {
  const colour = study.variants[index].colour;
  const round = study.variants.slice(0, index).filter((other) => other.colour === colour).length;
  return { stroke: colour, "stroke-width": 1.7, "stroke-dasharray": DASHES[round % DASHES.length], fill: "none" };
}

const sample = (index) => svg("svg", {}, svg("path", { d: "M0 6H26", ...stroke(index), "stroke-width": 3 }));

function ratePlot(clip, metric) {
  const curves = clip.curves.map((curve, index) =>
    study.variants[index].hidden ? [] : curve.filter((point) => metric.key in point.scores));
  const all = curves.flat();
  if (!all.length) return html("p", {}, `No point has a ${metric.title} to plot.`);
  const across = padded(all.map((point) => Math.log(point.bpp)));
  const up = padded(all.map((point) => point.scores[metric.key]));
  const x = (bpp) => scale(across, BOX.left, BOX.right)(Math.log(bpp)), y = scale(up, BOX.bottom, BOX.top);
  const chart = frame(
    logTicks(...across.map(Math.exp)).map((tick) => [x(tick), short(tick)]),
    linearTicks(...up).map((tick) => [y(tick), short(tick)]),
    "bits per pixel", metric.axis, true,
  );
  curves.forEach((curve, index) => {
    if (!curve.length) return;
    const { name, colour } = study.variants[index];
    const places = curve.map((point) => [x(point.bpp), y(point.scores[metric.key])]);
    chart.append(svg("polyline", { points: places.join(" "), ...stroke(index) }));
    curve.forEach((point, at) => {
      const tip = `${name}, ${point.setting}: ${bytes(point)}, ${point.scores[metric.key].toFixed(2)}`;
      const [cx, cy] = places[at];
      chart.append(svg("circle", { class: "mark", cx, cy, r: 2.3, fill: colour, stroke: colour }, svg("title", {}, tip)));
    });
  });
  return chart;
}

const figure = (name, note, chart) =>
  html("figure", {}, html("figcaption", {}, name, html("small", {}, note)), chart);

function drawPlots() {
  const metric = study.metrics[byId("metric").value];
  byId("plots").replaceChildren(...study.clips.map((clip) => {
    const frames = clip.frames > 1 ? `, ${clip.frames} frames` : "";
    return figure(clip.name, `${clip.width}×${clip.height}${frames}`, ratePlot(clip, metric));
  }));
}

function setUpPlots() {
  const scored = (metric) => study.clips.some((clip) => clip.curves.flat().some((p) => metric.key in p.scores));
  offer("metric", study.metrics.map((metric, index) => [index, metric.title]), study.metrics.findIndex(scored));
  byId("metric").onchange = drawPlots;
  study.variants.forEach((variant, index) => {
    const button = html("button", { "aria-pressed": true, title: "Show or hide" }, sample(index), variant.name);
    button.onclick = () => {
      variant.hidden = !variant.hidden;
      button.setAttribute("aria-pressed", !variant.hidden);
      drawPlots();
    };
    byId("legend").append(button);
  });
  drawPlots();
}

// Block sizes

function areaShares(counts) {
  const areas = Object.entries(counts).map(([size, count]) => [size, count * size * size]);
  const total = areas.reduce((sum, [, area]) => sum + area, 0);
  return Object.fromEntries(areas.map(([size, area]) => [size, (100 * area) / total]));
}

function histogram(curve, colour, kind, sizes, highest) {
  const slot = (BOX.right - BOX.left) / sizes.length, width = (0.8 * slot) / curve.length;
  const y = scale([0, highest], BOX.bottom, BOX.top);
  const chart = frame(
    sizes.map((size, index) => [BOX.left + (index + 0.5) * slot, `${size}×${size}`]),
    linearTicks(0, highest).map((tick) => [y(tick), short(tick)]),
    "block size", "% of the area", false,
  );
  curve.forEach((point, at) => {
    for (const [size, share] of Object.entries(areaShares(point.sizes[kind]))) {
      const x = BOX.left + (sizes.indexOf(size) + 0.1) * slot + at * width;
      const bar = { x, y: y(share), width: 0.9 * width, height: BOX.bottom - y(share), fill: colour };
      const tip = svg("title", {}, `${point.setting}, ${size}×${size}: ${share.toFixed(1)}%`);
      chart.append(svg("rect", { ...bar, opacity: 0.25 + (0.75 * (at + 1)) / curve.length }, tip));
    }
  });
  return chart;
}

function drawHistograms() {
  const kind = byId("block-kind").value, clip = study.clips[byId("block-clip").value];
  const curves = clip.curves.map((curve) => curve.filter((point) => point.sizes[kind]));
  const shares = curves.flat().flatMap((point) => Object.entries(areaShares(point.sizes[kind])));
  const sizes = [...new Set(shares.map(([size]) => size))].sort((a, b) => a - b);
  const highest = 10 * Math.ceil(Math.max(...shares.map(([, share]) => share)) / 10);
  byId("histograms").replaceChildren(...curves.flatMap((curve, index) => {
    if (!curve.length) return [];
    const { name, colour } = study.variants[index];
    const note = curve.length > 1 ? `${curve[0].setting} to ${curve.at(-1).setting}` : curve[0].setting;
    return [figure(name, note, histogram(curve, colour, kind, sizes, highest))];
  }));
}

function setUpHistograms() {
  offer("block-clip", numbered(study.clips));
  byId("block-clip").onchange = byId("block-kind").onchange = drawHistograms;
  drawHistograms();
}

// Viewer

const view = { x: 0.5, y: 0.5 }; // the place in the picture that is at the middle of the stage
const viewedClip = () => study.clips[byId("view-clip").value];
const gap = (a, b) => Math.abs(Math.log(a.bytes / b.bytes));
const least = (items, cost) => items.reduce((best, item) => (cost(item) < cost(best) ? item : best));
const nearest = (curve, point) => least(curve, (other) => gap(other, point));

function chooseClip() {
  const present = numbered(study.variants).filter(([index]) => viewedClip().curves[index].length);
  offer("left", present, byId("left").value || study.anchor);
  const other = present.find(([index]) => String(index) !== byId("left").value) ?? [ORIGINAL];
  offer("right", [...present, [ORIGINAL, "the original"]], byId("right").value || other[0]);
  view.x = view.y = 0.5;
  chooseLeft();
}

// Starts at the fairest pair among the smaller streams, where differences show.
function chooseLeft() {
  const curve = viewedClip().curves[byId("left").value], rival = viewedClip().curves[byId("right").value];
  const smaller = curve.slice(0, Math.ceil(curve.length / 2));
  const start = rival ? least(smaller, (point) => gap(point, nearest(rival, point))) : curve[0];
  offer("level", curve.map((point, index) => [index, point.setting]), curve.indexOf(start));
  showPair();
}

function showSide(side, picture, name, facts) {
  byId(`${side}-picture`).src = study.pictures[picture] ?? "";
  byId(`${side}-caption`).replaceChildren(html("b", {}, name), facts.map((fact) => ` · ${fact}`).join(""));
}

function showPair() {
  const clip = viewedClip(), [left, right] = [byId("left").value, byId("right").value];
  const point = clip.curves[left][byId("level").value];
  showSide("left", point.picture, study.variants[left].name, [point.setting, bytes(point)]);
  if (right === ORIGINAL) return showSide("right", clip.original, "the original", []);
  const match = nearest(clip.curves[right], point), change = 100 * (match.bytes / point.bytes - 1);
  const size = `${bytes(match)} (${change < 0 ? "" : "+"}${change.toFixed(1)}%)`;
  showSide("right", match.picture, study.variants[right].name, [match.setting, size]);
}

function layOut() {
  const stage = byId("stage"), zoom = Number(byId("zoom").value), split = byId("split").value;
  const { naturalWidth, naturalHeight } = byId("left-picture"), clip = viewedClip();
  if (!naturalWidth) return;
  const width = naturalWidth * zoom, height = naturalHeight * zoom;
  stage.style.height = `${Math.min(Math.max(height, STAGE_HEIGHTS[0]), STAGE_HEIGHTS[1])}px`;
  const offset = (axis, size, room) => {
    const half = Math.min(room / size / 2, 0.5);
    view[axis] = Math.min(Math.max(view[axis], half), 1 - half);
    return Math.round(room / 2 - view[axis] * size);
  };
  const x = offset("x", width, stage.clientWidth), y = offset("y", height, stage.clientHeight);
  for (const image of stage.querySelectorAll("img")) image.style.transform = `translate(${x}px, ${y}px) scale(${zoom})`;
  byId("left-layer").style.clipPath = `inset(0 ${100 - split}% 0 0)`;
  byId("divider").style.left = `${split}%`;
  const isWhole = naturalWidth === clip.width && naturalHeight === clip.height;
  const part = isWhole ? "The whole" : `The middle ${naturalWidth}×${naturalHeight} of the`;
  const frames = clip.frames > 1 ? `first frame; sizes are for all ${clip.frames} frames` : "picture";
  byId("view-note").textContent = `${part} ${frames}. It is stored here without further loss.`;
}

function drag(start) {
  const stage = byId("stage"), image = byId("left-picture"), zoom = byId("zoom").value, from = { ...view };
  const movesLine = start.target === byId("divider");
  stage.setPointerCapture(start.pointerId);
  stage.onlostpointercapture = () => (stage.onpointermove = null);
  stage.onpointermove = (event) => {
    if (movesLine) {
      byId("split").value = (100 * (event.clientX - stage.getBoundingClientRect().left)) / stage.clientWidth;
    } else {
      view.x = from.x - (event.clientX - start.clientX) / (image.naturalWidth * zoom);
      view.y = from.y - (event.clientY - start.clientY) / (image.naturalHeight * zoom);
    }
    layOut();
  };
}

function setUpViewer() {
  offer("view-clip", numbered(study.clips));
  offer("zoom", ZOOMS.map((zoom) => [zoom, `${zoom}×`]), 2);
  byId("view-clip").onchange = chooseClip;
  byId("left").onchange = chooseLeft;
  byId("level").onchange = byId("right").onchange = showPair;
  byId("zoom").onchange = byId("split").oninput = byId("left-picture").onload = window.onresize = layOut;
  byId("stage").onpointerdown = drag;
  chooseClip();
}

// Each frame

const framedClip = () => study.clips[byId("frame-clip").value];
const hasFrames = (clip) => clip.curves.flat().some((point) => point.frames);

// Each series is [the variant's index, a value or null for each frame].
function framePlot(series, title, logarithmic) {
  const place = logarithmic ? Math.log : Number;
  const known = series.flatMap(([, values]) => values.filter((value) => value !== null).map(place));
  if (!known.length) return html("p", {}, `No frame has a ${title} to plot.`);
  // A long clip has more values than a call takes arguments.
  const up = padded([Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b))));
  const across = [0, framedClip().frames - 1];
  const x = scale(across, BOX.left, BOX.right), y = (value) => scale(up, BOX.bottom, BOX.top)(place(value));
  const chart = frame(
    linearTicks(...across).filter(Number.isInteger).map((tick) => [x(tick), short(tick)]),
    (logarithmic ? logTicks(...up.map(Math.exp)) : linearTicks(...up)).map((tick) => [y(tick), short(tick)]),
    "frame", title, true,
  );
  for (const [index, values] of series) {
    const points = values.flatMap((value, at) => (value === null ? [] : [[x(at), y(value)]])).join(" ");
    chart.append(svg("polyline", { points, ...stroke(index), "stroke-width": 1.1 }));
  }
  return chart;
}

function drawFrames() {
  const clip = framedClip(), metric = study.metrics[byId("frame-metric").value];
  const chosen = clip.curves.flat()[byId("frame-point").value];
  const shown = clip.curves.flatMap((curve, index) =>
    curve.length ? [[index, curve.includes(chosen) ? chosen : nearest(curve, chosen)]] : []);
  const series = (values) => shown.map(([index, point]) => [index, values(point.frames) ?? []]);
  byId("frame-legend").replaceChildren(...shown.map(([index, point]) =>
    html("span", {}, sample(index), `${study.variants[index].name}, ${point.setting}: ${bytes(point)}`)));
  byId("frame-plots").replaceChildren(
    figure(metric.title, "", framePlot(series((frames) => frames?.scores[metric.key]), metric.axis, false)),
    figure("Bytes", "", framePlot(series((frames) => frames?.bytes), "bytes", true)),
  );
}

function chooseFramedClip() {
  const { curves } = framedClip(), first = curves.find((curve) => curve.length);
  const names = curves.flatMap((curve, index) => curve.map((p) => `${study.variants[index].name}, ${p.setting}`));
  offer("frame-point", names.map((name, index) => [index, name]), (first.length - 1) >> 1);
  drawFrames();
}

function setUpFrames() {
  offer("frame-clip", numbered(study.clips).filter(([index]) => hasFrames(study.clips[index])));
  offer("frame-metric", study.metrics.map((metric, index) => [index, metric.title]), byId("metric").value);
  byId("frame-clip").onchange = chooseFramedClip;
  byId("frame-point").onchange = byId("frame-metric").onchange = drawFrames;
  chooseFramedClip();
}

const hasBlocks = study.clips.some((clip) => clip.curves.flat().some((point) => point.sizes.cu_sizes));
for (const [id, hasData, setUp] of [
  ["curves", study.clips.length && study.metrics.length, setUpPlots],
  ["frames", study.clips.some(hasFrames) && study.metrics.length, setUpFrames],
  ["viewer", study.clips.length, setUpViewer],
  ["blocks", hasBlocks, setUpHistograms],
]) {
  if (hasData) setUp();
  else byId(id).hidden = document.querySelector(`nav [href="#${id}"]`).hidden = true;
}
