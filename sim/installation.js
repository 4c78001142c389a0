"use strict";

// Draws the data of installation_views.py.
(async () => {
  const { data, fill, element, unpack } = tmled;
  const byId = (id) => document.getElementById(id);
  const MARGIN = 2; // In cells, on each side: for the input, and for the null pixels.

  async function addLane(lane, number) {
    const [draw, canvas, about] = [element("span"), element("canvas", { id: `lane${number}` }), element("p", { className: "faint about" })];
    const heading = element("p", { className: "lane" }, element("b", {}, `Lane ${number}`), ` ${lane.text}`, draw);
    const count = lane.cells.length;
    byId("lanes").append(heading, ...(count ? [canvas, about] : []));
    if (!count) return () => {};
    const colors = new Uint8Array(await unpack(lane.colors));
    const levels = new Uint16Array(await unpack(lane.levels));
    let pointed = -1;

    function describe(snapshot) {
      const first = (snapshot * count + pointed) * lane.letters.length;
      const parts = [...lane.letters].map((letter, n) => `${letter} ${Number((levels[first + n] / lane.scale).toFixed(2))}`);
      return `Pixel ${lane.nullPixels + pointed + 1} on the wire, from channel ${lane.channels[pointed]}: ${parts.join(", ")}`;
    }

    return function drawLane(snapshot) {
      const width = Math.max(canvas.clientWidth, 40);
      const rough = lane.columns ? width / (lane.columns + 2 * MARGIN) : Math.max(count > 600 ? 6 : 12, width / (count + 2 * MARGIN));
      const size = Math.min(rough, 24, lane.columns ? Math.max(2, (900 * lane.columns) / count) : 24);
      const columns = lane.columns ?? Math.max(1, Math.floor(width / size + 1e-6) - 2 * MARGIN);
      const height = (Math.ceil(count / columns) + 0.5) * size;
      const [pen] = tmled.prepare(canvas, height);
      const spots = lane.cells.map((cell) => [((cell % columns) + MARGIN + 0.5) * size, (Math.floor(cell / columns) + 0.75) * size]);
      const circle = (x, y) => (pen.beginPath(), pen.arc(x, y, 0.38 * size, 0, 2 * Math.PI));
      pen.fillStyle = "#0d0f12";
      pen.fillRect(0, 0, (Math.min(columns, count) + 2 * MARGIN) * size, height);

      // The wire comes in from the side that its first row runs away from.
      const [x, y] = spots[0];
      const side = spots[1] && spots[1][1] === y ? Math.sign(x - spots[1][0]) : lane.cells[0] % columns ? 1 : -1;
      const tip = x + side * 1.7 * size;
      pen.strokeStyle = pen.fillStyle = "#7d8793";
      pen.beginPath();
      pen.moveTo(tip, y);
      spots.forEach((spot, pixel) => pen[lane.columns || pixel % columns || !pixel ? "lineTo" : "moveTo"](...spot));
      pen.stroke();
      pen.beginPath();
      for (const [along, across] of [[0, 0], [0.6, 0.35], [0.6, -0.35]]) pen.lineTo(tip + side * along * size, y + across * size);
      pen.fill();
      if (lane.nullPixels) {
        pen.fillStyle = "#0d0f12";
        circle(x + side * size, y);
        pen.fill();
        pen.stroke();
      }
      spots.forEach((spot, pixel) => {
        const at = 3 * (snapshot * count + pixel);
        pen.fillStyle = `rgb(${colors.subarray(at, at + 3)})`;
        pen.strokeStyle = pixel === pointed ? "#fff" : "#2a3038";
        circle(...spot);
        pen.fill();
        if (size > 8) pen.stroke();
      });
      fill(draw, `: ${lane.draws[snapshot]}`);
      fill(about, pointed < 0 ? "" : describe(snapshot));
      canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
        pointed = spots.findIndex(([x, y]) => Math.max(Math.abs(x - offsetX), Math.abs(y - offsetY)) <= size / 2);
        drawLane(snapshot);
      };
    };
  }

  const lanes = await Promise.all(data.lanes.map(addLane));
  function draw() {
    const snapshot = Number(byId("time").value);
    fill(byId("total"), `The LEDs draw ${data.draws[snapshot]}.`);
    for (const drawLane of lanes) drawLane(snapshot);
  }

  fill(byId("summary"), byId("summary").textContent);
  document.body.dataset.ready = true;
  tmled.keepDrawn(tmled.player(data.draws.length, data.end, draw));
})().catch(tmled.giveUp);
