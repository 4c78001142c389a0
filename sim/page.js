"use strict";

// Draws the data of page.py.
(async () => {
  const { data, fill, element, color, formatTime, unpack } = tmled;
  const byId = (id) => document.getElementById(id);
  const [slider, chipInput, strip, wires, history] = ["time", "chip", "strip", "wires", "history"].map(byId);
  const MARKS = {
    dead: { sign: "✕", text: "dead", ink: "#cf222e" },
    backup: { sign: "F", text: "on FDIN", ink: "#0b63ce" },
    demo: { sign: "D", text: "demo pattern", ink: "#8250df" },
    test_mode: { sign: "T", text: "test mode", ink: "#9a6700" },
    standby: { sign: "z", text: "standby", ink: "#6e7781" },
  };

  const colors = new Uint8Array(await unpack(data.colors));
  const flags = new Uint8Array(await unpack(data.flags));
  const now = () => (slider.value / slider.max) * data.end;
  const indexOf = (snapshot, pixel) => data.channels * (snapshot * data.pixels + pixel);
  /** As 0xrrggbb. The light of a white LED adds to all three. */
  const packedColor = (snapshot, pixel) => {
    const at = indexOf(snapshot, pixel);
    const white = data.channels > 3 ? colors[at + 3] : 0;
    const seen = (channel) => Math.min(colors[at + channel] + white, 255);
    return (seen(0) << 16) | (seen(1) << 8) | seen(2);
  };
  const hexOf = (pixel) => packedColor(Number(slider.value), pixel).toString(16).padStart(6, "0");
  const levelsOf = (pixel) => {
    const at = indexOf(Number(slider.value), pixel);
    return Array.from(colors.subarray(at, at + data.channels), (level) => level.toString(16).padStart(2, "0")).join("");
  };
  const statesOf = (chip) => {
    const bits = flags[slider.value * data.chips.length + chip];
    return Object.keys(MARKS).filter((name) => (bits >> data.flagNames.indexOf(name)) & 1);
  };
  const pixelsOf = (chip) =>
    Array.from({ length: data.groups }, (_, n) => chip * data.groups + n).filter((n) => n < data.pixels);

  let chosen = data.firstChip;
  let excerpts = [];
  let view = { offset: 0, length: data.firstView };
  let pixelAt = () => -1;

  function drawStrip() {
    const { box, at } = tmled.drawStrip(strip, Array.from({ length: data.pixels }, (_, n) => hexOf(n)));
    pixelAt = at;
    const pen = strip.getContext("2d");
    const counts = Object.fromEntries(Object.keys(MARKS).map((name) => [name, 0]));
    const size = box(0)[2];
    const badge = Math.max(3, Math.round(size * 0.55));
    pen.font = `bold ${badge - 2}px system-ui, sans-serif`;
    pen.textAlign = "center";
    data.chips.forEach((_, chip) => {
      const states = statesOf(chip);
      for (const name of states) counts[name]++;
      if (!states.length) return;
      for (const [x, y] of pixelsOf(chip).map(box)) {
        pen.fillStyle = MARKS[states[0]].ink;
        pen.fillRect(x, y, badge, badge);
        pen.fillStyle = "#fff";
        if (badge > 8) pen.fillText(MARKS[states[0]].sign, x + badge / 2, y + badge * 0.8);
      }
    });
    pen.strokeStyle = color("ink");
    pen.lineWidth = 2;
    for (const [x, y] of pixelsOf(chosen).map(box)) pen.strokeRect(x + 0.5, y + 0.5, size - 2, size - 2);
    byId("legend").replaceChildren(
      ...Object.entries(MARKS).map(([name, { sign, text, ink }]) => {
        const key = element("b", { style: `background:${ink};color:#fff;padding:0 5px` }, sign);
        return element("span", { className: counts[name] ? "" : "faint" }, key, `${text}: ${counts[name]}`);
      }),
    );
  }

  function drawChip() {
    const states = statesOf(chosen);
    const input = states.includes("dead") || states.includes("backup") ? [] : ["on DIN"];
    byId("state").textContent = [...input, ...states.map((name) => MARKS[name].text)].join(", ");
    byId("pixels").replaceChildren(
      ...pixelsOf(chosen).map((pixel) =>
        element("span", {}, element("i", { style: `background:#${hexOf(pixel)}` }), `Pixel ${pixel + 1}: ${levelsOf(pixel)}`),
      ),
    );
    const { start, stop, pins } = excerpts.findLast((each) => each.start <= now()) ?? excerpts[0];
    view.length = Math.min(Math.max(view.length, 1e-6), Math.max(stop - start, data.firstView));
    view.offset = Math.max(0, Math.min(view.offset, stop - start - view.length));
    const from = start + view.offset;
    tmled.drawWaveforms(wires, pins, from, Math.min(from + view.length, stop), { origin: start });
    fill(
      byId("excerpt"),
      `The pins from ${formatTime(start, 6)} on; ${formatTime(stop - start, 3)} are kept. `,
      "Scroll to zoom and drag to move. Click a pixel for its chip.",
    );
  }

  const draw = tmled.player(data.snapshots, data.end, () => {
    drawStrip();
    drawChip();
    drawHistory();
  });

  async function choose(chip) {
    const numbers = new Uint32Array(await unpack(data.chips[chip].edges));
    let next = 0;
    excerpts = data.chips[chip].spans.map(([start, stop]) => {
      const pins = data.pins.map((label) => {
        const [initial, count] = [numbers[next++], numbers[next++]];
        let nanoseconds = 0;
        const edges = Array.from({ length: count }, () => start + 1e-9 * (nanoseconds += numbers[next++]));
        return { label, initial, edges };
      });
      return { start, stop, pins };
    });
    chosen = chip;
    chipInput.value = chip + 1;
    document.body.dataset.chip = chip + 1;
    document.body.dataset.ready = true;
    draw();
  }

  /** A column for each snapshot, and a row for each pixel or for as many as can be seen. */
  function historyPicture() {
    const rows = Math.min(data.pixels, 2048);
    const image = new ImageData(data.snapshots, rows);
    const words = new DataView(image.data.buffer);
    for (let row = 0; row < rows; row++) {
      const pixel = Math.floor((row * data.pixels) / rows);
      for (let column = 0; column < data.snapshots; column++) {
        words.setUint32(4 * (row * data.snapshots + column), (packedColor(column, pixel) << 8) | 255);
      }
    }
    const canvas = element("canvas", { width: data.snapshots, height: rows });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }

  const picture = historyPicture();

  function drawHistory() {
    const [left, top, height] = [46, 22, Math.min(Math.max(data.pixels * 16, 36), 240)];
    const [pen, width] = tmled.prepare(history, top + height + 22);
    const x = (time) => left + (time / data.end) * (width - left - 1);
    pen.imageSmoothingEnabled = data.pixels > height;
    pen.drawImage(picture, left, top, x(data.end) - left, height);
    tmled.drawTimeAxis(pen, x, top + height, 0, data.end);

    pen.fillStyle = color("faint");
    pen.textAlign = "right";
    pen.fillText("pixel", left - 7, 12);
    const step = tmled.roundStep(Math.max((data.pixels * 16) / height, 1));
    for (let count = 0; count * step <= data.pixels; count++) {
      const number = Math.max(count * step, 1);
      if (count === 1 && step === 1) continue;
      const y = top + ((number - 0.5) / data.pixels) * height;
      pen.fillRect(left - 4, Math.floor(y), 4, 1);
      pen.fillText(number, left - 7, y + 4);
    }
    pen.fillStyle = color("ink");
    pen.fillRect(x(now()) - 1, top - 6, 2, height + 6);

    history.onclick = (event) => {
      slider.value = Math.round(((event.offsetX - left) / (x(data.end) - left)) * slider.max);
      draw();
    };
  }

  chipInput.oninput = () => data.chips[chipInput.value - 1] && choose(chipInput.value - 1);
  strip.onclick = (event) => pixelAt(event) >= 0 && choose(Math.floor(pixelAt(event) / data.groups));
  wires.onwheel = (event) => {
    event.preventDefault();
    const length = view.length * Math.exp(event.deltaY / 400);
    view = { offset: view.offset + ((view.length - length) * event.offsetX) / wires.clientWidth, length };
    drawChip();
  };
  wires.onpointermove = (event) => {
    if (!event.buttons) return;
    view.offset -= (event.movementX / wires.clientWidth) * view.length;
    drawChip();
  };

  fill(byId("summary"), byId("summary").textContent);
  chipInput.max = data.chips.length;
  await choose(chosen);
  tmled.keepDrawn(draw);
})().catch(tmled.giveUp);
