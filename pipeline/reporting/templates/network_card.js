"use strict";

const MOST_MATCHES = 8;

// The card around the canvas: its menu, search, legend and pointer.
class NetworkCard {
  constructor(card, data, legend) {
    this.network = new Network(data, legend);
    this.view = new NetworkView(card, this.network);
    this.part = (selector) => card.querySelector(selector);
    this.part(".absent").hidden = true;
    this.part(".present").hidden = false;
    this.part(".outline").hidden = !data.isOutline;
    this.part(".remarks").textContent = data.remarks.join(" ");
    const [menu, input, { view }] = [this.part("select"), this.part("input"), this];
    // The choice of colours outlasts the page.
    menu.value = NetworkCard.by ?? menu.value;
    this.colourBy(menu.value);
    view.showAll();
    menu.addEventListener("change", () => {
      this.colourBy((NetworkCard.by = menu.value));
      view.paint();
    });
    input.addEventListener("input", () => this.list(input.value));
    input.addEventListener("keydown", ({ key }) => key === "Enter" && this.part(".matches button")?.click());
    this.part(".in").addEventListener("click", () => view.move(0, 0, 2));
    this.part(".out").addEventListener("click", () => view.move(0, 0, 0.5));
    this.part(".all").addEventListener("click", () => view.showAll());
    this.follow(view.canvas);
  }

  colourBy(by) {
    this.view.colourBy(by);
    const keys = [...new Set(this.view.layers.map(({ shade }) => shade))].map((shade) => {
      const key = Object.assign(document.createElement("span"), { textContent: shade.label });
      key.style.setProperty("--line", `4px ${shade.dashed ? "dotted" : "solid"} ${shade.colour}`);
      return key;
    });
    this.part(".shades").replaceChildren(...keys);
  }

  resize() {
    if (this.view.canvas.clientWidth !== this.view.width) this.view.showAll();
  }

  list(text) {
    const { all } = text.trim() ? this.network.search(text.trim()) : { all: [] };
    const buttons = all.slice(0, MOST_MATCHES).map((asset) => {
      const textContent = `${this.network.kindOf(asset)} ${asset.id}`;
      const button = Object.assign(document.createElement("button"), { textContent });
      button.addEventListener("click", () => this.choose(asset));
      return button;
    });
    const more = all.length - buttons.length;
    const note = more ? `and ${more.toLocaleString("en")} more` : "";
    this.part(".matches").replaceChildren(...buttons, all.length || !text.trim() ? note : "No such id is drawn.");
  }

  find(kind, id) {
    const { exact } = this.network.search(id);
    const asset = exact.find((one) => !kind || this.network.kindOf(one) === kind);
    this.choose(asset ?? null);
    if (!asset) this.part("output").textContent = `${kind ?? "The id"} ${id} is not in this drawing.`;
  }

  choose(asset) {
    this.view.mark(asset);
    this.part("output").textContent = asset ? this.network.describe(asset) : "";
  }

  follow(canvas) {
    const [{ view }, tip] = [this, this.part(".tip")];
    const on = (type, handler) => canvas.addEventListener(type, handler, { passive: false });
    const tell = ({ offsetX, offsetY }) => {
      const asset = view.assetAt(offsetX, offsetY);
      tip.hidden = !asset;
      tip.textContent = asset ? this.network.describe(asset) : "";
      tip.style.left = `${Math.max(Math.min(offsetX + 14, view.width - 260), 0)}px`;
      tip.style.top = `${offsetY + 14}px`;
    };
    let held = null;
    on("pointerdown", (event) => {
      held = event;
      canvas.setPointerCapture(event.pointerId);
      tell(event);
    });
    on("pointermove", (event) => {
      if (!held) return tell(event);
      if (event.pointerId !== held.pointerId) return;
      view.move(event.clientX - held.clientX, event.clientY - held.clientY);
      [held, tip.hidden] = [event, true];
    });
    for (const type of ["pointerup", "pointercancel"]) on(type, () => (held = null));
    on("pointerleave", ({ pointerType }) => (tip.hidden ||= pointerType === "mouse"));
    on("dblclick", (event) => view.move(0, 0, 2, event.offsetX, event.offsetY));
    on("wheel", (event) => {
      // Until the drawing is clicked, the wheel scrolls the page past it.
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      tip.hidden = true;
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      view.move(0, 0, 2 ** (-pixels / 250), event.offsetX, event.offsetY);
    });
    const keys = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
    Object.assign(keys, { "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5] });
    on("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      view.move(...keys[event.key]);
    });
  }
}
