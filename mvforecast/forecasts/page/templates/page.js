// The layout of a record is described in curves.py. A name only ever goes into textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const MOST_MATCHES = 100;
const HEIGHT = 300;
const MEDIAN = 2;
// Marks a value between two gaps, which has no line.
const RING = "m-2,0a2,2 0 0 0 4,0a2,2 0 0 0 -4,0";
const BAND_NAMES = ["5%", "25%", "Median", "75%", "95%"];
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function amount(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(3);
  return (size >= 1000 ? whole : digits).format(value + 0);
}

function add(parent, tag, attributes = {}, text = "") {
  const isDrawn = ["svg", "path", "text", "title"].includes(tag);
  const child = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// Each curve has a value, or NaN, at every place in data.times.
function curvesOf(number) {
  const letters = (data.recordLength * 16) / 3;
  const text = atob(data.records.slice(number * letters, (number + 1) * letters));
  const view = new DataView(Uint8Array.from(text, (letter) => letter.charCodeAt(0)).buffer);
  let read = 0;
  const next = () => view.getFloat32(4 * read++, true);
  const placed = (first, count) => data.times.map((_, at) => (at >= first && at < first + count ? next() : NaN));
  return {
    history: placed(0, data.rows),
    backtest: placed(data.rows - data.backtestRows, data.backtestRows),
    bands: BAND_NAMES.map(() => placed(data.rows, data.horizon)),
    overHorizon: BAND_NAMES.map(next),
    influences: influencesOf(next),
  };
}

// Round values that enclose `values`, with as many digits as it takes to tell them apart.
function axisOf(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values.filter(Number.isFinite)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) [low, high] = [0, 1];
  if (low > 0 && low < high / 3) low = 0;
  if (low === high) [low, high] = low === 0 ? [0, 1] : [low - Math.abs(low) / 10, high + Math.abs(high) / 10];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (multiple * power) <= 6);
  const ticks = [];
  for (let count = Math.floor(low / step); count <= Math.ceil(high / step); count++) ticks.push(count * step + 0);
  const notation = step >= 1e15 || step < 1e-6 ? "scientific" : step >= 1e5 ? "compact" : "standard";
  const format = new Intl.NumberFormat("en", { notation, maximumSignificantDigits: 8 });
  return { ticks, labels: ticks.map((tick) => format.format(tick)) };
}

class Chart {
  constructor(box) {
    this.box = box;
    this.recentRows = Math.min(data.rows, Math.max(4 * data.horizon, 48));
    this.shownRows = this.recentRows;
    const top = add(box, "div", { class: "top" });
    this.title = add(top, "h2");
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
    this.svg = add(box, "svg", { height: HEIGHT, role: "img" });
    this.legend = add(box, "p", { class: "legend quiet" });
    const details = add(box, "details");
    add(details, "summary", {}, "The forecast as a table");
    this.table = add(add(details, "div", { class: "scrolls" }), "table");
    this.influences = add(box, "div", { class: "influences" });
    new ResizeObserver(() => this.curves && this.draw()).observe(this.svg);
  }

  show(title, number) {
    this.title.textContent = title;
    this.svg.setAttribute("aria-label", "Fan chart of " + title);
    this.curves = curvesOf(number);
    this.isSum = number < data.groups.length + Number(data.hasTotal);
    this.draw();
    this.fillLegend();
    this.fillTable();
  }

  draw() {
    const { history, backtest, bands } = this.curves;
    const first = data.rows - this.shownRows, last = data.times.length - 1;
    const width = this.svg.clientWidth;
    const { ticks, labels } = axisOf([history, backtest, ...bands].flatMap((curve) => curve.slice(first)));
    const left = 12 + 7.5 * Math.max(...labels.map((label) => label.length));
    const right = width - 14, top = 18, bottom = HEIGHT - 26;
    const x = (at) => left + ((at - first) / (last - first)) * (right - left);
    const y = (value) => bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top);
    const point = (at, value) => x(at).toFixed(1) + "," + y(value).toFixed(1);
    const path = (kind, d) => add(this.svg, "path", { class: kind, d });
    const upright = (at) => "M" + x(at) + "," + top + "V" + bottom;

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
    path("now", upright(data.rows - 0.5));

    // A single step has no width of its own, so it is given some.
    const steps = data.horizon > 1 ? data.times.map((_, at) => [at, at]).slice(data.rows) : [[last - 0.25, last], [last + 0.25, last]];
    const along = (band) => steps.map(([place, at]) => point(place, band[at]));
    for (const [kind, low, high] of data.hasBands ? [["outer", 0, 4], ["inner", 1, 3]] : []) {
      path(kind, "M" + [...along(bands[low]), ...along(bands[high]).reverse()].join("L") + "Z");
    }
    for (const [kind, curve] of [["backtest", backtest], ["history", history]]) {
      const pieces = curve.map((value, at) => {
        if (at < first || !Number.isFinite(value)) return "";
        if (at > first && Number.isFinite(curve[at - 1])) return "L" + point(at, value);
        return "M" + point(at, value) + (Number.isFinite(curve[at + 1]) ? "" : RING);
      });
      path(kind, pieces.join(""));
    }
    path("median", "M" + along(bands[MEDIAN]).join("L"));

    const cursor = path("cursor", "");
    this.svg.onpointermove = (event) => {
      const share = (event.clientX - this.svg.getBoundingClientRect().left - left) / (right - left);
      const at = Math.min(last, Math.max(first, Math.round(first + share * (last - first))));
      cursor.setAttribute("d", upright(at));
      this.readout.textContent = this.words(at);
    };
    this.svg.onpointerleave = () => {
      cursor.setAttribute("d", "");
      this.readout.textContent = this.words(data.rows);
    };
    this.svg.onpointerleave();
    showInfluences(this.influences, this.curves.influences, this.isSum);
  }

  words(at) {
    const { history, backtest, bands } = this.curves;
    if (at >= data.rows) {
      const range = data.hasBands ? ", 90% likely between " + amount(bands[0][at]) + " and " + amount(bands[4][at]) : "";
      return data.times[at] + ": forecast " + amount(bands[MEDIAN][at]) + range;
    }
    const then = Number.isFinite(backtest[at]) ? ", and the backtest had forecast " + amount(backtest[at]) : "";
    return data.times[at] + ": actual " + amount(history[at]) + then;
  }

  fillLegend() {
    const entries = [["history", "Actual"], ["median", data.hasBands ? "Forecast (median)" : "Forecast"]];
    if (data.hasBands) entries.push(["inner", "50% band"], ["outer", "90% band"]);
    if (this.curves.backtest.some(Number.isFinite)) entries.push(["backtest", "Forecast in the backtest"]);
    this.legend.replaceChildren();
    for (const [kind, label] of entries) {
      const entry = add(this.legend, "span");
      add(entry, "i", { class: kind });
      entry.append(label);
    }
  }

  fillTable() {
    const { bands, overHorizon } = this.curves;
    const shown = (cells) => (data.hasBands ? cells : [cells[MEDIAN]]);
    const row = (parent, label, tag, cells) => {
      const line = add(parent, "tr");
      add(line, "th", {}, label);
      for (const cell of shown(cells)) add(line, tag, {}, cell);
    };
    this.table.replaceChildren();
    row(add(this.table, "thead"), "", "th", data.hasBands ? BAND_NAMES : BAND_NAMES.map(() => "Forecast"));
    const body = add(this.table, "tbody");
    for (let at = data.rows; at < data.times.length; at++) row(body, data.times[at], "td", bands.map((band) => amount(band[at])));
    if (data.horizon > 1 && Number.isFinite(overHorizon[MEDIAN])) row(body, "Sum over all steps", "td", overHorizon.map(amount));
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
    document.getElementById("series").scrollIntoView({ behavior: "smooth", block: "center" });
  };
}
