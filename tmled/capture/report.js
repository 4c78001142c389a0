"use strict";

// Draws the data of report_page.py.
const { data, element, color, formatTime, keepDrawn } = tmled;
const add = (...parts) => document.querySelector("main").append(...parts);
const faint = (text, id = "") => element("p", { className: "faint", id }, text);

function table(rows) {
  const row = ([head, ...cells]) =>
    element("tr", {}, element("th", {}, head), ...cells.map((cell) => element("td", {}, cell)));
  return element("div", { className: "scrolls" }, element("table", {}, ...rows.map(row)));
}

function addFinding(finding) {
  const canvas = element("canvas");
  const [start, end] = finding.span;
  add(
    element(
      "section",
      { className: `finding ${finding.severity}` },
      element("h3", {}, finding.heading),
      element("p", {}, finding.problem),
      faint(finding.advice),
      canvas,
    ),
  );
  const options = { mark: finding.mark, markColor: finding.severity, origin: finding.time };
  if (end > start) keepDrawn(() => tmled.drawWaveforms(canvas, [finding.wire], start, end, options));
}

function addHistogram({ top, counts, windows }) {
  const canvas = element("canvas", { id: "widths" });
  const height = 150;
  add(canvas, faint("How many pulses have each width, on a logarithmic scale. The green bands are allowed."));
  keepDrawn(() => {
    const [pen, width] = tmled.prepare(canvas, height + 22);
    const x = (time) => (time / top) * width;
    pen.fillStyle = color("good");
    for (const [name, low, high] of windows) {
      pen.globalAlpha = 0.15;
      pen.fillRect(x(low), 0, x(high - low), height);
      pen.globalAlpha = 1;
      pen.fillText(name, x(low) + 4, 14);
    }
    const step = top / counts.length;
    const most = Math.log(1 + Math.max(...counts));
    counts.forEach((count, bin) => {
      if (!count) return;
      const allowed = windows.some(([, low, high]) => low <= (bin + 1) * step && bin * step <= high);
      const bar = (Math.log(1 + count) / most) * (height - 22);
      pen.fillStyle = color(allowed ? "accent" : "error");
      pen.fillRect(x(bin * step), height - bar, Math.max(x(step) - 1, 1), bar);
    });
    tmled.drawTimeAxis(pen, x, height, 0, top);
  });
}

/** A frame's levels, and its 8-bit colours with null for a current packet. White adds to all three. */
function pixelsOf(frame) {
  const sent = frame.pixels.match(new RegExp(`.{${data.digits}}`, "g")) ?? [];
  const level = (hex, index) => parseInt(hex.substr((index * data.digits) / data.order.length, 2) || "0", 16);
  const seen = (hex, index) => Math.min(level(hex, index) + level(hex, 3), 255).toString(16).padStart(2, "0");
  const colors = sent.map((hex) => seen(hex, 0) + seen(hex, 1) + seen(hex, 2));
  for (const index of frame.currents) colors[index] = null;
  return { sent, colors };
}

/** All frames in one picture: a column for each, with its first pixel on top. */
function drawHistory(canvas, frames) {
  const longest = Math.max(1, ...frames.map((frame) => frame.pixels.length / data.digits));
  const rows = Math.min(longest, 512);
  Object.assign(canvas, { width: frames.length, height: rows });
  canvas.style.height = `${Math.min(Math.max(rows * 12, 36), 220)}px`;
  const image = new ImageData(frames.length, rows);
  const view = new DataView(image.data.buffer);
  frames.forEach((frame, column) => {
    const { colors } = pixelsOf(frame);
    for (let row = 0; row < rows; row++) {
      const hex = colors[Math.floor((row * longest) / rows)];
      if (hex) view.setUint32(4 * (row * frames.length + column), parseInt(`${hex}ff`, 16));
    }
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function addFrames(frames) {
  const history = element("canvas", { id: "history" });
  const slider = element("input", { type: "range", ariaLabel: "Frame", max: frames.length - 1 });
  const caption = element("p", { id: "frame" });
  const strip = element("canvas", { id: "strip" });
  const pointed = faint("", "pixel");
  if (frames.length > 1) {
    const skipped = data.stride > 1 ? ` One frame in ${data.stride} is shown.` : "";
    add(faint(`A column for each frame, with its first pixel on top.${skipped}`), history, slider);
    drawHistory(history, frames);
  }
  add(caption, strip, pointed);

  function show() {
    const frame = frames[slider.value];
    const number = `${slider.value * data.stride + 1} of ${data.frameCount}`;
    caption.textContent = `Frame ${number}, at ${formatTime(frame.start, 7)}: ${frame.remarks}`;
    const { sent, colors } = pixelsOf(frame);
    const { at } = tmled.drawStrip(strip, colors);
    strip.onmousemove = (event) => {
      const index = at(event);
      const kind = colors[index] ? "" : ", a current packet";
      pointed.textContent = index < 0 ? "" : `Pixel ${index + 1}: ${sent[index]}${kind}`;
    };
  }
  slider.value = 0;
  slider.oninput = show;
  history.onclick = (event) => {
    slider.value = Math.floor((event.offsetX / history.clientWidth) * frames.length);
    show();
  };
  keepDrawn(show);
}

add(element("p", { className: `verdict ${data.severity}` }, data.verdict), table(data.overview));
if (data.findings.length) add(element("h2", {}, "Findings"));
data.findings.forEach(addFinding);
if (data.frames.length) {
  add(element("h2", {}, "Timing"));
  addHistogram(data.histogram);
  add(table([["", "measured", "allowed", "margin"], ...data.margins]));
  add(element("h2", {}, `Frames, with the order on the wire taken as ${data.order}`));
  addFrames(data.frames);
}
