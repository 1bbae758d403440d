"use strict";
// A substation's network. `network/packing.py` writes what this reads.

function decoded(columns) {
  const entries = Object.entries(columns).map(([name, steps]) => {
    let sum = 0;
    return [name, Float64Array.from(steps, (step) => (step === null ? NaN : (sum += step)))];
  });
  return Object.fromEntries(entries);
}

// The assets, and the straight pieces that their branches are drawn in.
class Network {
  constructor(data, legend) {
    Object.assign(this, legend, { isOutline: data.isOutline, stretch: data.stretch });
    for (const name of ["buses", "branches", "customers", "shades", "bends", "symbols"]) {
      this[name] = decoded(data[name]);
    }
    [this.buses.id, this.branches.id, this.customers.id] = data.ids;
    const { buses, branches, bends } = this;
    const count = branches.id.length + bends.x.length;
    const [x0, y0, x1, y1] = [0, 0, 0, 0].map(() => new Float64Array(count));
    const branch = new Int32Array(count);
    this.firstPiece = new Int32Array(branches.id.length + 1).fill(count);
    for (let row = 0, piece = 0, bend = 0; row < branches.id.length; row++, piece++) {
      this.firstPiece[row] = piece;
      [x0[piece], y0[piece]] = [buses.x[branches.start[row]], buses.y[branches.start[row]]];
      for (; bends.branch[bend] === row; bend++, piece++) {
        x1[piece] = x0[piece + 1] = bends.x[bend];
        y1[piece] = y0[piece + 1] = bends.y[bend];
        branch[piece] = row;
      }
      [x1[piece], y1[piece]] = [buses.x[branches.end[row]], buses.y[branches.end[row]]];
      branch[piece] = row;
    }
    this.pieces = { x0, y0, x1, y1, branch };
  }

  // Returns the pieces of each class, with LV before the levels above it.
  layers(by) {
    const { isLv } = this.buses;
    const { start, end } = this.branches;
    const layers = this.palettes[by].flatMap((shade) =>
      [true, false].map((lv) => ({ shade, lv, pieces: [] })),
    );
    this.pieces.branch.forEach((row, piece) => {
      const above = isLv[start[row]] && isLv[end[row]] ? 0 : 1;
      layers[2 * this.shades[by][row] + above].pieces.push(piece);
    });
    return layers.filter(({ pieces }) => pieces.length);
  }

  kindOf({ table, row }) {
    if (table === "branches") return this.kinds[this.branches.kind[row]];
    return table === "buses" ? "bus" : "customer";
  }

  // Returns the first few assets whose id has the text in it, those with that very id first.
  search(text) {
    const [exact, partial, lower] = [[], [], text.toLowerCase()];
    for (const table of ["buses", "branches", "customers"]) {
      this[table].id.forEach((id, row) => {
        if (id === text) exact.push({ table, row, id });
        else if (id.toLowerCase().includes(lower)) partial.push({ table, row, id });
      });
    }
    return { exact, all: [...exact, ...partial] };
  }

  pointsOf({ table, row }) {
    if (table !== "branches") {
      const bus = table === "buses" ? row : this.customers.bus[row];
      return [[this.buses.x[bus], this.buses.y[bus]]];
    }
    const { x0, y0, x1, y1 } = this.pieces;
    const points = [[x0[this.firstPiece[row]], y0[this.firstPiece[row]]]];
    for (let p = this.firstPiece[row]; p < this.firstPiece[row + 1]; p++) points.push([x1[p], y1[p]]);
    return points;
  }

  describe(asset) {
    const [rows, { table, row }] = [this[asset.table], asset];
    const voltage = table === "customers" ? this.buses.voltage[rows.bus[row]] : rows.voltage[row];
    const number = (value, digits, text) =>
      Number.isFinite(value) && text.replace("#", (value / 10 ** digits).toFixed(digits));
    const ends = () => [rows.start, rows.end].map((bus) => this.buses.id[bus[row]]);
    const status = this.statuses[rows.status[row]] ?? "in another substation";
    const facts = [
      table === "branches" && `from ${ends().join(" to ")}`,
      rows.merged?.[row] > 1 && `the worst of ${rows.merged[row].toLocaleString("en")} branches`,
      rows.opened?.[row] > 0 && ["open at its start", "open at its end", "open"][rows.opened[row] - 1],
      number(rows.loading?.[row], 1, "loading #%"),
      number(rows.drop?.[row], 2, "drop #%"),
      number(voltage, 4, "voltage # p.u."),
      status !== "ok" && status,
    ];
    return `${this.kindOf(asset)} ${rows.id[row]}: ${facts.filter(Boolean).join(", ")}`;
  }
}
