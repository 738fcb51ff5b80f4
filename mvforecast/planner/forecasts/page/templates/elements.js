// The numbers, tables, axes and readouts that the page is made of. A name only ever goes into textContent.
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function amount(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(3);
  return (size >= 1000 ? whole : digits).format(value + 0);
}

function add(parent, tag, attributes = {}, text = "") {
  const isDrawn = ["svg", "path", "text"].includes(tag);
  const child = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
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

// Adds a table whose first column stays in view, and returns the first cell of each row.
function tableOf(parent, header, rows) {
  const table = add(add(parent, "div", { class: "scrolls" }), "table");
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const name of header) add(head, "th", {}, name);
  return rows.map(([label, ...cells]) => {
    const line = add(body, "tr"), first = add(line, "th", {}, label);
    for (const cell of cells) add(line, "td", {}, cell);
    return first;
  });
}

// Adds a part that opens on a click, and returns it.
function foldOf(parent, summary, kind) {
  const details = add(parent, "details", { class: kind });
  add(details, "summary", {}, summary);
  return details;
}

// Tells in `readout` of the place that a mouse or a finger points at, among those that `x` puts from `first` to `last`.
// What a finger chose stays when it is lifted. When a mouse leaves, the readout goes back to the place `rest`.
function readOnPointing(svg, readout, words, { x, first, last, rest, top, bottom }) {
  const cursor = add(svg, "path", { class: "cursor" });
  svg.onpointerdown = svg.onpointermove = (event) => {
    const steps = (event.clientX - svg.getBoundingClientRect().left - x(first)) / (x(first + 1) - x(first));
    const at = Math.min(last, Math.max(first, first + Math.round(steps)));
    cursor.setAttribute("d", `M${x(at)},${top}V${bottom}`);
    readout.textContent = words(at);
  };
  svg.onpointerleave = (event) => {
    if (event.pointerType !== "mouse") return;
    cursor.removeAttribute("d");
    readout.textContent = words(rest);
  };
  readout.textContent = words(rest);
}
