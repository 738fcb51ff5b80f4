// The layout of a record is described in curves.py.
const data = JSON.parse(document.getElementById("data").textContent);
const MOST_MATCHES = 100;
const HEIGHT = 300;
const MEDIAN = 2;
// Marks a value between two gaps, which has no line.
const RING = "m-2,0a2,2 0 0 0 4,0a2,2 0 0 0 -4,0";
const BANDS = ["5%", "25%", "median", "75%", "95%"];
// A sum's history is drawn as estimated where the estimate is over this share of it.
const NOTABLE_ESTIMATE = 0.005;

// Returns a function that gives the next value of that record each time.
function valuesOf({ length, text }, number) {
  const letters = (length * 16) / 3;
  const bytes = atob(text.slice(number * letters, (number + 1) * letters));
  const view = new DataView(Uint8Array.from(bytes, (letter) => letter.charCodeAt(0)).buffer);
  let read = 0;
  return () => view.getFloat32(4 * read++, true);
}

// Each curve has a value, or NaN, at every place in data.times.
function curvesOf(number, isSum) {
  const next = valuesOf(data.records, number);
  const nextEstimate = isSum && data.estimates ? valuesOf(data.estimates, number) : () => 0;
  const placed = (first, count, take = next) => data.times.map((_, at) => (at >= first && at < first + count ? take() : NaN));
  return {
    history: placed(0, data.rows),
    estimated: placed(0, data.rows, nextEstimate),
    backtest: placed(data.rows - data.backtestRows, data.backtestRows),
    bands: BANDS.map(() => placed(data.rows, data.horizon)),
    sums: BANDS.map(() => Array.from({ length: 1 + data.periods.length }, next)),
    influences: influencesOf(next),
  };
}

class Chart {
  constructor(box) {
    this.box = box;
    // A narrow chart shows less history, which leaves each step wide enough for a finger.
    this.recentRows = Math.min(data.rows, box.clientWidth < 480 ? Math.max(data.horizon, 14) : Math.max(4 * data.horizon, 48));
    this.shownRows = this.recentRows;
    const top = add(box, "div", { class: "top" });
    this.title = add(top, "h2", { tabindex: -1 });
    const ranges = this.recentRows < data.rows ? [["Recent", this.recentRows], ["Longer", data.rows]] : [];
    this.ranges = ranges.map(([label, rows]) => {
      const button = add(top, "button", { type: "button" }, label);
      button.onclick = () => {
        this.shownRows = rows;
        this.draw();
      };
      return [button, rows];
    });
    this.readout = add(box, "p", { class: "readout quiet" });
    this.svg = add(box, "svg", { class: "fan", height: HEIGHT, role: "img" });
    this.legend = add(box, "p", { class: "legend quiet" });
    this.steps = foldOf(box, "The forecast as a table", "steps");
    this.periods = add(box, "div", { class: "periods" });
    this.influences = add(box, "div", { class: "influences" });
    new ResizeObserver(() => this.curves && this.svg.clientWidth !== this.width && this.drawAll()).observe(this.svg);
  }

  show(title, number) {
    this.title.textContent = title;
    this.svg.setAttribute("aria-label", "Fan chart of " + title);
    this.isSum = number < data.groups.length + Number(data.hasTotal);
    this.curves = curvesOf(number, this.isSum);
    this.fillTables();
    this.drawAll();
  }

  drawAll() {
    this.width = this.svg.clientWidth;
    this.draw();
    showInfluences(this.influences, this.curves, this.isSum);
  }

  draw() {
    const { history, estimated, backtest, bands } = this.curves;
    const first = data.rows - this.shownRows, last = data.times.length - 1;
    const width = this.svg.clientWidth;
    const { ticks, labels } = axisOf([history, backtest, ...bands].flatMap((curve) => curve.slice(first)));
    const left = 12 + 7.5 * Math.max(...labels.map((label) => label.length));
    const right = width - 14, top = 18, bottom = HEIGHT - 26;
    const x = (at) => left + ((at - first) / (last - first)) * (right - left);
    const y = (value) => bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top);
    const point = (at, value) => x(at).toFixed(1) + "," + y(value).toFixed(1);
    const path = (kind, d) => add(this.svg, "path", { class: kind, d });

    this.svg.replaceChildren();
    for (const [button, rows] of this.ranges) button.setAttribute("aria-pressed", rows === this.shownRows);
    ticks.forEach((tick, place) => {
      path("grid", "M" + left + "," + y(tick) + "H" + right);
      add(this.svg, "text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, labels[place]);
    });
    const labelWidth = 7 * data.times[last].length;
    const stride = Math.ceil(((last - first) * (labelWidth + 36)) / Math.max(right - left, 1));
    for (let at = first + ((data.rows - first) % stride); at <= last; at += stride) {
      if (x(at) < labelWidth / 2 || x(at) > width - labelWidth / 2) continue;
      path("grid", "M" + x(at) + "," + bottom + "v6");
      add(this.svg, "text", { x: x(at), y: HEIGHT - 5, "text-anchor": "middle" }, data.times[at]);
    }
    path("now", "M" + x(data.rows - 0.5) + "," + top + "V" + bottom);

    // A single step has no width of its own, so it is given some.
    const steps = data.horizon > 1 ? data.times.map((_, at) => [at, at]).slice(data.rows) : [[last - 0.25, last], [last + 0.25, last]];
    const along = (band) => steps.map(([place, at]) => point(place, band[at]));
    for (const [kind, low, high] of data.hasBands ? [["outer", 0, 4], ["inner", 1, 3]] : []) {
      path(kind, "M" + [...along(bands[low]), ...along(bands[high]).reverse()].join("L") + "Z");
    }
    const isEstimated = (at) => Math.abs(estimated[at]) > NOTABLE_ESTIMATE * Math.abs(history[at]);
    const actual = history.map((value, at) => (isEstimated(at) ? NaN : value));
    // The dotted line joins the solid one at both ends.
    const filled = history.map((value, at) => ([at - 1, at, at + 1].some(isEstimated) ? value : NaN));
    const lines = [["backtest", backtest], ["filled", filled], ["history", actual]].filter(([, curve]) => curve.slice(first).some(Number.isFinite));
    for (const [kind, curve] of lines) {
      const pieces = curve.map((value, at) => {
        if (at < first || !Number.isFinite(value)) return "";
        if (at > first && Number.isFinite(curve[at - 1])) return "L" + point(at, value);
        return "M" + point(at, value) + (Number.isFinite(curve[at + 1]) ? "" : RING);
      });
      path(kind, pieces.join(""));
    }
    path("median", "M" + along(bands[MEDIAN]).join("L"));
    this.fillLegend(lines.map(([kind]) => kind));
    readOnPointing(this.svg, this.readout, (at) => this.words(at), { x, first, last, rest: data.rows, top, bottom });
  }

  words(at) {
    const { history, estimated, backtest, bands } = this.curves;
    if (at >= data.rows) {
      const range = data.hasBands ? ", 90% likely between " + amount(bands[0][at]) + " and " + amount(bands[4][at]) : "";
      return data.times[at] + ": forecast " + amount(bands[MEDIAN][at]) + range;
    }
    const value = estimated[at] ? `${amount(history[at])} with an estimated ${amount(estimated[at])} for missing values` : "actual " + amount(history[at]);
    const then = Number.isFinite(backtest[at]) ? ", and the backtest had forecast " + amount(backtest[at]) : "";
    return data.times[at] + ": " + (Number.isFinite(history[at]) ? value : "no value") + then;
  }

  fillLegend(drawn) {
    const entries = [["history", "Actual"], ["median", data.hasBands ? "Forecast (median)" : "Forecast"]];
    if (data.hasBands) entries.push(["inner", "50% band"], ["outer", "90% band"]);
    if (drawn.includes("backtest")) entries.push(["backtest", "Forecast in the backtest"]);
    if (drawn.includes("filled")) entries.push(["filled", "With missing values estimated"]);
    this.legend.replaceChildren();
    for (const [kind, label] of entries) {
      const entry = add(this.legend, "span");
      add(entry, "i", { class: kind });
      entry.append(label);
    }
  }

  // The median comes first, so that a narrow screen shows it without scrolling.
  fillTables() {
    const { bands, sums } = this.curves;
    const header = data.hasBands ? ["", "Median", "90% band", "50% band"] : ["", "Forecast"];
    const row = (label, levels, at) => {
      const [lowest, low, median, high, highest] = levels.map((level) => amount(level[at]));
      return [label, median, `${lowest} to ${highest}`, `${low} to ${high}`].slice(0, header.length);
    };
    const rows = eachStep((step) => row(stepName(step), bands, data.rows + step));
    if (data.horizon > 1 && Number.isFinite(sums[MEDIAN][0])) rows.push(row("Sum over all steps", sums, 0));
    this.steps.querySelector(".scrolls")?.remove();
    tableOf(this.steps, header, rows);

    this.periods.replaceChildren();
    if (!data.periods.length) return;
    const name = ({ first, last, length }) => `${stepName(first)}${last > first ? " to " + stepName(last) : ""} (${length})`;
    add(this.periods, "h3", {}, "Sums by period");
    tableOf(this.periods, header, data.periods.map((period, number) => row(name(period), sums, 1 + number)));
  }
}

const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const items = [...data.groups, ...data.series].map((name, place) => ({
  name,
  key: folded(name),
  isGroup: place < data.groups.length,
  number: place + Number(data.hasTotal),
}));
const search = document.getElementById("search");
const matches = document.getElementById("matches");
const chart = new Chart(document.querySelector("#series .chart"));
let chosen, found;

function choose(item) {
  chosen = item;
  chart.show(item.name, item.number);
  [...matches.children].forEach((button, place) => button.setAttribute("aria-pressed", found[place] === item));
}

function find() {
  const typed = folded(search.value.trim());
  const words = typed.split(/\s+/);
  const fitting = items.filter((item) => words.every((word) => item.key.includes(word)));
  const closeness = (item) => Number(item.key === typed) + Number(item.name === search.value);
  found = typed ? fitting.sort((one, other) => closeness(other) - closeness(one)) : fitting;
  matches.replaceChildren();
  for (const item of found.slice(0, MOST_MATCHES)) {
    const attributes = { type: "button", title: item.name, class: item.isGroup ? "group" : "" };
    add(matches, "button", attributes, item.name).onclick = () => choose(item);
  }
  const count = found.length > MOST_MATCHES ? `${MOST_MATCHES} of ${whole.format(found.length)}, largest first. Type to find others.` : "";
  document.getElementById("count").textContent = found.length ? count : "No series has that name.";
  choose(found[0] || chosen);
}

if (data.hasTotal) new Chart(document.querySelector("#total .chart")).show("Total of all series", 0);
search.oninput = find;
find();
for (const button of document.querySelectorAll("#worst .name")) {
  button.onclick = () => {
    const spaced = (name) => name.replace(/\r\n?/g, "\n");
    choose(items.find((item) => !item.isGroup && spaced(item.name) === button.textContent));
    chart.box.scrollIntoView({ block: "start" });
    chart.title.focus({ preventScroll: true });
  };
}
