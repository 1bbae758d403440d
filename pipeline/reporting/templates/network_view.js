"use strict";

const INK = "#1c2733";
const FOUND = "#d4009a";
const MOST_LABELLED = 120;

// What is on the canvas. While it moves, the last picture is shifted, so size costs no smoothness.
class NetworkView {
  constructor(card, network) {
    Object.assign(this, { network, canvas: card.querySelector("canvas"), found: null });
    this.picture = document.createElement("canvas");
  }

  colourBy(by) {
    Object.assign(this, { by, layers: this.network.layers(by) });
  }

  // A place (x, y) is drawn at (left + x * across, top - y * up).
  showAll() {
    const { canvas, picture, network } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    this.density = Math.max(devicePixelRatio, 1.5); // Sharp on paper too
    canvas.width = picture.width = Math.round(this.width * this.density);
    canvas.height = picture.height = Math.round(this.height * this.density);
    const [[west, east], [south, north]] = ["x", "y"].map((axis) => {
      const all = [network.buses[axis], network.bends[axis]];
      return [Math.min, Math.max].map((pick, side) =>
        pick(...all.map((v) => v.reduce((a, b) => pick(a, b), side ? -Infinity : Infinity))),
      );
    });
    const margin = network.buses.id.length > MOST_LABELLED ? 40 : Math.min(160, this.width / 3);
    let across = (this.width - margin) / (east - west || 1);
    let up = (this.height - 60) / (north - south || 1);
    if (network.stretch) up = network.stretch * (across = Math.min(across, up / network.stretch));
    else up = Math.min(up, 30);
    this.view = { across, up };
    this.wholeAcross = across;
    this.centre((west + east) / 2, (south + north) / 2);
  }

  centre(x, y) {
    const { across, up } = this.view;
    this.view = { across, up, left: this.width / 2 - x * across, top: this.height / 2 + y * up };
    this.paint();
  }

  // Closes in on an asset until a few hundred buses are in view.
  mark(asset) {
    this.found = asset;
    if (!asset) return this.paint();
    const { buses } = this.network;
    const points = this.network.pointsOf(asset);
    const [x, y] = [0, 1].map((axis) => (points[0][axis] + points.at(-1)[axis]) / 2);
    const { across, up } = this.view;
    const away = (px, py) =>
      2 * Math.max((Math.abs(px - x) * across) / this.width, (Math.abs(py - y) * up) / this.height);
    const nearest = buses.x.map((px, bus) => away(px, buses.y[bus])).sort();
    const reach = Math.max(nearest[Math.min(300, nearest.length - 1)], ...points.map((p) => away(...p)));
    const factor = Math.max(reach ? 0.85 / reach : 1, (0.5 * this.wholeAcross) / across);
    this.view = { across: across * factor, up: up * factor };
    this.centre(x, y);
  }

  move(right, down, factor = 1, x = this.width / 2, y = this.height / 2) {
    const { across, up, left, top } = this.view;
    factor = Math.min(Math.max(across * factor, this.wholeAcross / 2), this.wholeAcross * 1e5) / across;
    this.view = {
      across: across * factor,
      up: up * factor,
      left: x + (left - x) * factor + right,
      top: y + (top - y) * factor + down,
    };
    this.present();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.paint(), 120);
  }

  present() {
    const { view, painted, density, canvas } = this;
    const [pen, factor] = [canvas.getContext("2d"), view.across / painted.across];
    const [right, down] = ["left", "top"].map((side) => (view[side] - painted[side] * factor) * density);
    pen.resetTransform();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(factor, 0, 0, factor, right, down);
    pen.drawImage(this.picture, 0, 0);
  }

  onScreen(x, y) {
    return [this.view.left + x * this.view.across, this.view.top - y * this.view.up];
  }

  inView([x, y]) {
    return x > -10 && y > -10 && x < this.width + 10 && y < this.height + 10;
  }

  paint() {
    clearTimeout(this.timer);
    const pen = this.picture.getContext("2d");
    pen.reset();
    pen.scale(this.density, this.density);
    for (const layer of this.layers) this.paintCables(pen, layer);
    pen.setLineDash([]);
    this.paintBuses(pen);
    this.paintSymbols(pen);
    if (this.found) {
      const points = this.network.pointsOf(this.found).map((point) => this.onScreen(...point));
      Object.assign(pen, { strokeStyle: FOUND, lineWidth: 2.5 });
      for (const [x, y] of [points[0], points.at(-1)]) {
        pen.beginPath();
        pen.arc(x, y, 12, 0, 2 * Math.PI);
        pen.stroke();
      }
    }
    this.painted = this.view;
    this.present();
  }

  paintCables(pen, { shade, lv, pieces }) {
    const { x0, y0, x1, y1 } = this.network.pieces;
    const { across, up, left, top } = this.view;
    const { width, height, density } = this;
    const snap = (pixels) => Math.round(pixels * density) / density;
    const isClose = this.network.branches.id.length * (this.wholeAcross / across) ** 2 < 3000;
    pen.strokeStyle = shade.colour;
    pen.lineWidth = (lv ? 1 : 2) + isClose + 2.5 * shade.alarm;
    pen.lineCap = shade.dashed ? "butt" : "round";
    pen.lineJoin = "round";
    pen.setLineDash(shade.dashed ? [5, 4] : []);
    pen.beginPath();
    let [atX, atY, drawn] = [NaN, NaN, 0];
    for (const p of pieces) {
      const [ax, ay] = [snap(left + x0[p] * across), snap(top - y0[p] * up)];
      const [bx, by] = [snap(left + x1[p] * across), snap(top - y1[p] * up)];
      if (Math.max(ax, bx) < 0 || Math.min(ax, bx) > width) continue;
      if (Math.max(ay, by) < 0 || Math.min(ay, by) > height) continue;
      // Ends are snapped to pixels, so leaving out what lies within one makes no gap.
      const isDot = ax === bx && ay === by;
      const goesOn = ax === atX && ay === atY;
      if (isDot && (goesOn || !shade.alarm)) continue;
      if (!goesOn && ++drawn % 200 === 0) {
        pen.stroke(); // The time that a path takes grows faster than its length.
        pen.beginPath();
      }
      if (!goesOn) pen.moveTo(ax, ay);
      pen.lineTo(bx + 0.01 * isDot, by);
      [atX, atY] = [bx, by];
    }
    pen.stroke();
  }

  // Buses get a dot and a name once few are in view.
  paintBuses(pen) {
    const { x, y, id } = this.network.buses;
    const [shown, taken] = [[], []];
    for (let bus = 0; bus < id.length && shown.length <= MOST_LABELLED; bus++) {
      if (this.inView(this.onScreen(x[bus], y[bus]))) shown.push(bus);
    }
    if (shown.length > MOST_LABELLED) return;
    Object.assign(pen, { fillStyle: INK, strokeStyle: "white", lineWidth: 3 });
    pen.font = "11px system-ui, Arial, sans-serif";
    for (const bus of shown) {
      const [px, py] = this.onScreen(x[bus], y[bus]);
      pen.fillRect(px - 2, py - 2, 4, 4);
      const length = pen.measureText(id[bus]).width + 6;
      const start = Math.max(Math.min(px + 6, this.width - length), 2);
      const overlaps = ([a, b, row]) => start < b && start + length > a && Math.abs(py - row) < 13;
      if (taken.some(overlaps)) continue;
      taken.push([start, start + length, py]);
      pen.strokeText(id[bus], start, py - 9);
      pen.fillText(id[bus], start, py - 9);
    }
  }

  paintSymbols(pen) {
    const { symbols, branches, buses, shades, palettes, transformers } = this.network;
    const shown = [...symbols.branch]
      .map((row, n) => ({ row, at: this.onScreen(symbols.x[n], symbols.y[n]) }))
      .filter(({ at }) => this.inView(at))
      .sort((a, b) => shades[this.by][a.row] - shades[this.by][b.row]);
    const size = shown.length < 60 ? 5 : shown.length < 600 && this.width > 600 ? 3.5 : 2.2;
    Object.assign(pen, { strokeStyle: INK, lineWidth: size / 4 });
    const finish = (colour) => {
      pen.fillStyle = colour;
      pen.fill();
      pen.stroke();
    };
    // A ring is larger than a square, so that both show where a station has an open point.
    for (const { row, at: [x, y] } of shown) {
      if (!branches.opened[row]) continue;
      pen.beginPath();
      pen.arc(x, y, 1.7 * size, 0, 2 * Math.PI);
      finish("white");
    }
    for (const { row, at: [x, y] } of shown) {
      if (!transformers.includes(branches.kind[row])) continue;
      pen.beginPath();
      pen.rect(x - size, y - size, 2 * size, 2 * size);
      finish(palettes[this.by][shades[this.by][row]].colour);
    }
    buses.isSource.forEach((isSource, bus) => {
      if (!isSource) return;
      const [x, y] = this.onScreen(buses.x[bus], buses.y[bus]);
      pen.beginPath();
      for (const [dx, dy] of [[8, 0], [0, 8], [-8, 0], [0, -8]]) pen.lineTo(x + dx, y + dy);
      finish(INK);
    });
  }

  // Returns the asset under the pointer: a symbol, or else the nearest bus or cable.
  assetAt(px, py) {
    const { symbols, buses, pieces } = this.network;
    const { across, up, left, top } = this.view;
    const [x, y] = [(px - left) / across, (top - py) / up];
    let [nearest, reach] = [null, 8];
    const offer = (dx, dy, lead, table, row) => {
      if (Math.abs(dx) > 14 || Math.abs(dy) > 14) return;
      const distance = Math.hypot(dx, dy) - lead;
      if (distance < reach) [nearest, reach] = [{ table, row }, distance];
    };
    symbols.branch.forEach((row, n) =>
      offer((symbols.x[n] - x) * across, (symbols.y[n] - y) * up, 6, "branches", row),
    );
    // From afar every point of a cable is near a bus, and the cable is what was meant.
    const lead = this.network.branches.id.length * (this.wholeAcross / across) ** 2 < 300 ? 4 : -1;
    buses.x.forEach((at, bus) => offer((at - x) * across, (buses.y[bus] - y) * up, lead, "buses", bus));
    pieces.branch.forEach((row, p) => {
      const ax = (pieces.x0[p] - x) * across;
      const ay = (pieces.y0[p] - y) * up;
      const dx = (pieces.x1[p] - pieces.x0[p]) * across;
      const dy = (pieces.y1[p] - pieces.y0[p]) * up;
      const share = Math.min(Math.max(-(ax * dx + ay * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      offer(ax + share * dx, ay + share * dy, 0, "branches", row);
    });
    return nearest;
  }
}
