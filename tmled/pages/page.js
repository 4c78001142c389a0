"use strict";

/** What every page's own script can use. Times are in seconds. */
const tmled = (() => {
  const data = JSON.parse(document.getElementById("data").textContent);

  const QUANTITY = /([-−+±]?\d[\d.,]* (?:[pnµmkMG]?(?:s|Hz|A|V|W|Ω)|ppm|(?:bit|pixel|chip|frame)s?)(?!\p{L}))/u;

  /** Replace what `parent` holds. Strings stay text, in which no line ends between a number and its unit. */
  function fill(parent, ...children) {
    const whole = (textContent) => Object.assign(document.createElement("span"), { className: "whole", textContent });
    const parts = (text) => text.split(QUANTITY).map((part, index) => (index % 2 ? whole(part) : part));
    parent.replaceChildren(...children.flatMap((child) => (typeof child === "string" ? parts(child) : child)));
    return parent;
  }

  /** A new element, which is filled as by `fill`. */
  function element(tag, properties = {}, ...children) {
    return fill(Object.assign(document.createElement(tag), properties), ...children);
  }

  /** A colour of page.css, such as "ink", as the reader's theme has it. */
  function color(name) {
    return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
  }

  function formatTime(time, digits = 4) {
    const size = Math.abs(time) * (1 + 1e-9);
    if (size < 1e-13) return "0";
    const [scale, unit] = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]].find(([at]) => size >= at) ?? [1e-9, "ns"];
    return `${Number((time / scale).toPrecision(digits))} ${unit}`;
  }

  /** Clear a canvas and make it `height` tall; returns its context, in CSS pixels, and its width. */
  function prepare(canvas, height) {
    canvas.style.height = `${height}px`;
    const width = canvas.clientWidth;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    return [pen, width];
  }

  /** The least of 1, 2, 5, 10, 20 and so on, or of their fractions, that is at least `rough`. */
  function roundStep(rough) {
    const decade = 10 ** Math.floor(Math.log10(rough));
    return decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  }

  /** Label round times from `start` to `end` along a line at `y`; `x` places a time. */
  function drawTimeAxis(pen, x, y, start, end) {
    const rough = ((end - start) * 64) / Math.max(x(end) - x(start), 64);
    if (!(rough > 0)) return;
    const step = roundStep(rough);
    const digits = Math.ceil(Math.log10(Math.max(-start, end) / step + 1)) + 1;
    pen.fillStyle = color("line");
    pen.fillRect(x(start), y, x(end) - x(start), 1);
    pen.fillStyle = color("faint");
    pen.textAlign = "center";
    const first = Math.ceil(start / step);
    for (let count = 0; count < 50 && (first + count) * step <= end; count++) {
      const time = (first + count) * step;
      const label = formatTime(time, Math.min(digits, 15));
      const half = pen.measureText(label).width / 2;
      pen.fillRect(x(time), y, 1, 4);
      if (x(time) >= half && x(time) + half <= pen.canvas.clientWidth) pen.fillText(label, x(time), y + 16);
    }
    pen.textAlign = "left";
  }

  /**
   * Draw "rrggbb" colours as LEDs, in rows; null is an LED with no colour. Returns `box`, which
   * gives an LED's [x, y, size], and `at`, which gives the LED under a mouse event, or -1.
   */
  function drawStrip(canvas, colors) {
    const width = Math.max(canvas.clientWidth, 40);
    const size = Math.max(4, Math.min(32, Math.floor(Math.sqrt((width * 260) / (colors.length || 1)))));
    const columns = Math.floor(width / size);
    const [pen] = prepare(canvas, Math.ceil(colors.length / columns) * size);
    const box = (index) => [(index % columns) * size, Math.floor(index / columns) * size, size];
    const gap = size > 8 ? 3 : 1;
    pen.strokeStyle = color("line");
    colors.forEach((hex, index) => {
      const [x, y] = box(index);
      pen.fillStyle = `#${hex}`;
      if (hex) pen.fillRect(x + 0.5, y + 0.5, size - gap, size - gap);
      pen.strokeRect(x + 0.5, y + 0.5, size - gap, size - gap);
    });
    const at = (event) => {
      const column = Math.floor(event.offsetX / size);
      const index = Math.floor(event.offsetY / size) * columns + column;
      return column >= 0 && column < columns && index >= 0 && index < colors.length ? index : -1;
    };
    return { box, at };
  }

  /**
   * Draw wires, each {label, initial, edges}, one under the other. `mark` is a span [from, to]
   * to highlight in the colour `markColor`; the axis counts from `origin`.
   */
  function drawWaveforms(canvas, wires, start, end, { mark, markColor = "error", origin = 0 } = {}) {
    const row = 44;
    const [pen, width] = prepare(canvas, wires.length * row + 22);
    const left = Math.max(0, ...wires.map(({ label }) => (label ? pen.measureText(label).width + 10 : 0)));
    const x = (time) => left + ((time - start) / (end - start)) * (width - left);
    if (mark) {
      const [from, to] = [Math.max(mark[0], start), Math.min(mark[1], end)].map(x);
      pen.fillStyle = color(markColor);
      pen.globalAlpha = 0.2;
      pen.fillRect(from, 0, Math.max(to - from, 2), wires.length * row);
      pen.globalAlpha = 1;
    }
    wires.forEach(({ label, initial, edges }, index) => {
      const y = (level) => index * row + (level ? 8.5 : row - 8.5);
      pen.fillStyle = color("faint");
      pen.fillText(label ?? "", 0, index * row + row / 2 + 4);
      let level = initial;
      let at = 0;
      for (; at < edges.length && edges[at] <= start; at++) level ^= 1;
      pen.beginPath();
      pen.moveTo(left, y(level));
      // Edges that share a column of the screen are drawn once.
      let column = -1;
      for (; at < edges.length && edges[at] <= end; at++) {
        const next = Math.round(x(edges[at]) * 2) / 2;
        if (next !== column) {
          if (column >= 0) pen.lineTo(column, y(level));
          pen.lineTo(next, y(level));
          pen.lineTo(next, y(level ^ 1));
          column = next;
        }
        level ^= 1;
      }
      if (column >= 0) pen.lineTo(column, y(level));
      pen.lineTo(width, y(level));
      pen.strokeStyle = color("accent");
      pen.lineWidth = 1.5;
      pen.stroke();
    });
    drawTimeAxis(pen, (time) => x(time + origin), wires.length * row, start - origin, end - origin);
  }

  /** Call `draw` now, and again whenever the page's width or theme changes. */
  function keepDrawn(draw) {
    draw();
    addEventListener("resize", draw);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  }

  /** The bytes that page.py has `packed`. */
  async function unpack(text) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Response(stream).arrayBuffer();
  }

  /** Run page.py's PLAYER over that many snapshots. Returns `draw`, which now also shows the time. */
  function player(snapshots, end, drawSnapshot) {
    const [button, slider, now] = ["play", "time", "now"].map((id) => document.getElementById(id));
    const draw = () => {
      now.textContent = formatTime((slider.value / slider.max) * end);
      drawSnapshot();
    };
    // In real time, but for at least four seconds, so that a short run can be followed.
    let playing = 0;
    function togglePlay() {
      cancelAnimationFrame(playing);
      const [began, from] = [performance.now(), slider.value === slider.max ? 0 : Number(slider.value)];
      const step = () => {
        slider.value = from + ((performance.now() - began) / 1000 / Math.max(end, 4)) * slider.max;
        draw();
        if (slider.value === slider.max) togglePlay();
        else playing = requestAnimationFrame(step);
      };
      playing = playing ? 0 : requestAnimationFrame(step);
      button.textContent = playing ? "Pause" : "Play";
    }
    button.onclick = togglePlay;
    slider.oninput = () => (playing ? togglePlay() : draw());
    slider.max = snapshots - 1;
    slider.value = slider.max;
    return draw;
  }

  function giveUp(error) {
    document.getElementById("loading").textContent = "This browser cannot draw the run. Open the page in a current one.";
    throw error;
  }

  return { data, fill, element, color, formatTime, prepare, roundStep, drawTimeAxis, drawStrip, drawWaveforms, keepDrawn, unpack, player, giveUp };
})();
