"use strict";
// Pages are HTML that Python has escaped and packed. This unpacks them, and draws their plots.
// The address ends in #<scenario>-<substation>, both as numbers.

const byId = (id) => document.getElementById(id);
const theme = JSON.parse(byId("theme").textContent);
const [scenarios, substations] = [byId("scenario"), byId("substation")];
const [overview, detail] = [byId("overview"), byId("detail")];
const firstOverview = overview.innerHTML;
const firstScenario = scenarios.options[0].value;
const plotOptions = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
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

async function draw(container) {
  for (const plot of container.querySelectorAll(".plot")) {
    if (plot.data) {
      Plotly.Plots.resize(plot);
      continue;
    }
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    plot.style.height = `${layout.height ?? 360}px`;
    await new Promise((resume) => setTimeout(resume)); // Lets the browser show what is ready.
    await Plotly.newPlot(plot, data, { ...layout, height: undefined, template: theme }, plotOptions);
  }
}

function choose(select, value) {
  select.value = value;
  select.selectedIndex = Math.max(select.selectedIndex, 0);
  return select.value;
}

async function show() {
  const wanted = location.hash;
  const [first, second = ""] = wanted.slice(1).split("-");
  const [scenario, substation] = [choose(scenarios, first), choose(substations, second)];
  const page = byId(`page-${scenario}-${substation}`);
  const fromOverview = !overview.hidden;
  if (fromOverview) overviewScroll = scrollY;
  byId("scenario-title").textContent = scenarios.selectedOptions[0].dataset.title;
  overview.hidden = substation !== "";
  detail.hidden = substation === "";
  if (substation !== "") {
    const absent = '<p class="notice warn">This report has no page for it in this scenario.</p>';
    detail.querySelector("h2").textContent =
      `Substation ${substations.selectedOptions[0].textContent}`;
    fill(detail.querySelector(".blocks"), page ? await unpack(page) : absent);
    if (fromOverview) scrollTo(0, Math.min(overviewScroll, detail.offsetTop - 60));
  } else if (overviewOf !== scenario) {
    fill(overview, page ? await unpack(page) : firstOverview);
    overviewOf = scenario;
  }
  await draw(substation === "" ? overview : detail);
  if (substation === "" && !fromOverview) scrollTo(0, overviewScroll);
  document.body.dataset.shown = `${scenario}-${substation}`;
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

function go(substation) {
  location.hash = `${scenarios.value}-${substation}`;
}

function complain(error) {
  byId("trouble").hidden = false;
  byId("trouble").textContent = `This browser could not draw the report (${error}).`;
}

// One step at a time, so that a quick second click cannot overtake the first.
let pending = loadPlotly().then(show).catch(complain);
addEventListener("hashchange", () => (pending = pending.then(show).catch(complain)));
for (const select of [scenarios, substations]) {
  select.addEventListener("change", () => go(substations.value));
}
addEventListener("input", ({ target }) => target.matches(".search input") && search(target));
addEventListener("keydown", ({ key, target }) => {
  if (key === "Enter" && target.matches(".searchable th")) sortBy(target);
});
addEventListener("click", (event) => {
  if (event.target.matches(".searchable th")) sortBy(event.target);
  if (event.target.matches("a[data-substation]")) {
    event.preventDefault();
    go(event.target.dataset.substation);
  }
});
