"use strict";
// Pages are HTML that Python has escaped and packed. This unpacks them, and draws their plots.
// An address is #scenario=<name>&substation=<id>, and &kind=<kind>&find=<id> for an asset.

const byId = (id) => document.getElementById(id);
const theme = JSON.parse(byId("theme").textContent);
const [scenarios, substations] = [byId("scenario"), byId("substation")];
const [overview, detail] = [byId("overview"), byId("detail")];
const firstOverview = overview.innerHTML;
const firstScenario = scenarios.options[0].value;
const plotOptions = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const ids = JSON.parse(byId("ids").textContent);
const NARROW_PX = 600;
let networkCard = null;
let shownPage = null;
let overviewFocus = null;
let overviewOf = firstScenario;
let overviewScroll = 0;

async function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

async function loadPlotly() {
  const script = document.createElement("script");
  script.textContent = await unpack(byId("plotly"));
  document.head.append(script);
}

function fill(container, html) {
  container.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  container.innerHTML = html;
}

// Draws each plot that is new, or whose width has changed.
async function draw(container) {
  for (const plot of container.querySelectorAll(".plot")) {
    const width = plot.clientWidth;
    if (plot.drawnWidth === width) continue;
    const spec = JSON.parse(plot.nextElementSibling.textContent);
    const layout = { height: 360, ...spec.layout, ...(width < NARROW_PX ? spec.narrow : {}) };
    plot.drawnWidth = width;
    plot.style.cssText = `height: ${layout.height}px; --width: ${width}px`;
    plot.style.setProperty("--shape", width / layout.height);
    await new Promise((resume) => setTimeout(resume)); // Lets the browser show what is ready.
    await Plotly.newPlot(plot, spec.data, { ...layout, width, template: theme }, plotOptions);
    for (const svg of plot.querySelectorAll(".main-svg")) {
      svg.setAttribute("viewBox", `0 0 ${width} ${layout.height}`);
    }
    const links = new Map(Object.entries(spec.links));
    const linkOf = ({ points }) => links.get(points[0].hovertext);
    plot.on("plotly_hover", (event) => plot.classList.toggle("linked", Boolean(linkOf(event))));
    plot.on("plotly_unhover", () => plot.classList.remove("linked"));
    plot.on("plotly_click", (event) => linkOf(event) && (location.hash = linkOf(event)));
  }
}

async function drawNetwork(element) {
  const data = element && JSON.parse(await unpack(element));
  const legend = JSON.parse(byId("legend").textContent);
  networkCard = data && new NetworkCard(detail.querySelector(".network"), data, legend);
}

function redraw() {
  if (matchMedia("print").matches) return;
  if (overview.hidden) networkCard?.resize();
  return draw(overview.hidden ? detail : overview);
}

function address(substation) {
  const scenario = ids.scenarios[scenarios.selectedIndex];
  return `#${new URLSearchParams({ scenario, ...(substation === undefined ? {} : { substation }) })}`;
}

// Sets both menus by the address, and says what of it this report lacks.
function choose(wanted) {
  const lacking = [];
  for (const [select, key, first] of [[scenarios, "scenario", 0], [substations, "substation", 1]]) {
    const place = ids[`${key}s`].indexOf(wanted.get(key));
    select.selectedIndex = place < 0 ? 0 : place + first;
    if (place < 0 && wanted.get(key)) lacking.push(`${key} ${wanted.get(key)}`);
  }
  byId("trouble").hidden = !lacking.length;
  byId("trouble").textContent = lacking.map((what) => `This report has no page for ${what}.`).join(" ");
  return [scenarios.value, substations.value];
}

async function show() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  const [scenario, substation] = choose(wanted);
  const key = `${scenario}-${substation}`;
  const page = byId(`page-${key}`);
  const fromOverview = !overview.hidden;
  // Someone who steps through a menu with the keys must be able to go on.
  const movesFocus = shownPage !== null && !document.activeElement.matches("select");
  if (fromOverview) [overviewScroll, overviewFocus] = [scrollY, document.activeElement];
  byId("scenario-title").textContent = scenarios.selectedOptions[0].dataset.title;
  byId("back").href = address();
  overview.hidden = substation !== "";
  detail.hidden = substation === "";
  if (substation !== "" && key !== shownPage) {
    const absent = '<p class="notice warn">This report has no page for it in this scenario.</p>';
    detail.querySelector("h2").textContent =
      `Substation ${substations.selectedOptions[0].textContent}`;
    fill(detail.querySelector(".blocks"), page ? await unpack(page) : absent);
    if (fromOverview) scrollTo(0, Math.min(overviewScroll, detail.offsetTop - 60));
    if (movesFocus) detail.querySelector("h2").focus({ preventScroll: true });
    await drawNetwork(byId(`network-${key}`));
  } else if (substation === "" && overviewOf !== scenario) {
    fill(overview, page ? await unpack(page) : firstOverview);
    overviewOf = scenario;
  }
  if (substation !== "" && wanted.has("find")) {
    networkCard?.find(wanted.get("kind"), wanted.get("find"));
    detail.querySelector(".network")?.scrollIntoView();
    if (movesFocus) networkCard?.view.canvas.focus({ preventScroll: true });
  }
  await redraw();
  if (substation === "" && key !== shownPage) {
    if (!fromOverview) scrollTo(0, overviewScroll);
    const target = overview.contains(overviewFocus) ? overviewFocus : overview;
    if (movesFocus) target.focus({ preventScroll: true });
  }
  document.body.dataset.shown = shownPage = key;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const isNumber = heading.classList.contains("n");
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : isNumber;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const compare = isNumber ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: isNumber ? cell.dataset.order : cell.textContent };
  });
  // What was not computed goes last, either way.
  const known = keyed.filter(({ key }) => key !== undefined);
  known.sort((a, b) => (descending ? -1 : 1) * compare(a.key, b.key));
  const sorted = [...known, ...keyed.filter(({ key }) => key === undefined)];
  body.replaceChildren(...sorted.map(({ row }) => row));
}

function search(input) {
  const card = input.closest(".card");
  const wanted = input.value.trim().toLowerCase();
  const rows = [...card.querySelector("tbody").rows];
  for (const row of rows) {
    const texts = [...row.querySelectorAll("td:not(.n)")].map((cell) => cell.textContent);
    row.hidden = !texts.some((text) => text.toLowerCase().includes(wanted));
  }
  const found = rows.filter((row) => !row.hidden).length;
  card.querySelector("output").textContent = wanted ? `${found} of ${rows.length}` : "";
}

function complain(error) {
  byId("trouble").hidden = false;
  byId("trouble").textContent = `This browser could not draw the report (${error}).`;
}

// One step at a time, so that a quick second click cannot overtake the first.
let pending = loadPlotly().then(show).catch(complain);
const queue = (step) => (pending = pending.then(step).catch(complain));
addEventListener("hashchange", () => queue(show));
addEventListener("resize", () => queue(redraw));
for (const select of [scenarios, substations]) {
  select.addEventListener("change", () => {
    location.hash = address(ids.substations[substations.selectedIndex - 1]);
  });
}
addEventListener("input", ({ target }) => target.matches(".search input") && search(target));
addEventListener("keydown", ({ key, target }) => {
  if (key === "Enter" && target.matches(".searchable th")) sortBy(target);
});
addEventListener("click", (event) => {
  if (event.target.matches(".searchable th")) sortBy(event.target);
  // A second click on an asset changes no address, but must find it again.
  if (event.target.matches("a") && event.target.hash === location.hash) queue(show);
});
