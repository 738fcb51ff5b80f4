// Why a forecast is what it is, and what each scenario changes. The values are described in influences.py.
const COLOURS = 6;
const SMALL_HEIGHT = 170;
const signed = (value) => (value > 0 ? "+" : "") + amount(value);
const meanOf = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const stepName = (step) => data.times[data.rows + step];

function influencesOf(next) {
  const some = (count) => Array.from({ length: count }, next);
  return {
    baseline: data.drivers.length ? some(data.horizon) : [],
    parts: data.drivers.map(() => some(data.horizon)),
    profiles: data.profiles.map((profile) => ({ ...profile, changes: some(profile.points), values: some(profile.points) })),
    differences: data.scenarios.map(() => ["mean", "low", "high"].map(() => some(data.horizon + 1))),
  };
}

// A small drawing with a line at zero, for `values` at places from `first` to `last`.
function frame(parent, title, values, first, last, labels) {
  const svg = add(parent, "svg", { height: SMALL_HEIGHT, role: "img", "aria-label": title });
  const axis = axisOf([0, ...values]);
  const left = 12 + 7.5 * Math.max(...axis.labels.map((label) => label.length));
  const right = svg.clientWidth - 14, top = 10, bottom = SMALL_HEIGHT - 24;
  const x = (place) => left + ((place - first) / (last - first || 1)) * (right - left);
  const y = (value) => bottom - ((value - axis.ticks[0]) / (axis.ticks.at(-1) - axis.ticks[0])) * (bottom - top);
  axis.ticks.forEach((tick, place) => {
    add(svg, "path", { class: tick === 0 ? "cursor" : "grid", d: `M${left},${y(tick)}H${right}` });
    add(svg, "text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.labels[place]);
  });
  for (const [place, label, anchor] of labels) add(svg, "text", { x: x(place), y: SMALL_HEIGHT - 5, "text-anchor": anchor }, label);
  return { svg, x, y, along: (places, heights) => places.map((place, at) => x(place) + "," + y(heights[at])) };
}

function frameOfSteps(parent, title, values) {
  const last = data.horizon - 1;
  const labels = last ? [[-0.5, stepName(0), "start"], [last + 0.5, stepName(last), "end"]] : [[0, stepName(0), "middle"]];
  return frame(parent, title, values, -0.5, last + 0.5, labels);
}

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

function showParts(box, { baseline, parts }) {
  const means = baseline.map((value, step) => parts.reduce((sum, part) => sum + part[step], value));
  const largest = (part) => part.reduce((best, value, step) => (Math.abs(value) > Math.abs(part[best]) ? step : best), 0);
  const ofDriver = (part, number) => {
    const step = largest(part);
    return [data.drivers[number].name, signed(meanOf(part)), part[step] ? `${signed(part[step])}, ${stepName(step)}` : "–"];
  };
  const rows = [["Baseline", amount(meanOf(baseline)), ""], ...parts.map(ofDriver), ["Mean forecast", amount(meanOf(means)), ""]];
  const names = tableOf(box, ["", "Per step, on average", "At most"], rows);
  parts.forEach((_, number) => names[number + 1].prepend(add(box, "i", { class: `key driver${number % COLOURS}` })));
  if (!parts.flat().some(Boolean)) return;

  const stacked = (sign) => baseline.map((_, step) => parts.reduce((sum, part) => sum + (sign * part[step] > 0 ? part[step] : 0), 0));
  const { svg, x, y } = frameOfSteps(box, "Each driver's part at each step", [...stacked(1), ...stacked(-1)]);
  baseline.forEach((_, step) => {
    const ends = [0, 0];
    parts.forEach((part, number) => {
      const side = Number(part[step] > 0), from = ends[side];
      ends[side] += part[step];
      const d = `M${x(step - 0.4)},${y(from)}V${y(ends[side])}H${x(step + 0.4)}V${y(from)}Z`;
      add(add(svg, "path", { class: `driver${number % COLOURS}`, d }), "title", {}, `${stepName(step)}: ${data.drivers[number].name} ${signed(part[step])}`);
    });
  });
}

function showProfiles(box, { profiles }, isSum) {
  const grid = add(box, "div", { class: "profiles" });
  const cards = data.drivers.map(() => add(grid, "div"));
  data.drivers.forEach((driver, number) => {
    const card = cards[number], profile = profiles.find((each) => each.driver === driver.name);
    add(card, "h4", {}, driver.name);
    add(card, "p", { class: "quiet" }, (profile ? "" : "It has no curve. ") + driver.remark);
    if (!profile) return;
    const { labels, values, changes } = profile;
    if (labels.length) return tableOf(card, ["", "Change per step"], labels.map((label, at) => [label, signed(changes[at])]));
    if (!values.every(Number.isFinite)) return;
    const unit = isSum && profile.isRelative ? " × usual" : "";
    const [first, last] = [values[0], values.at(-1)];
    const inner = axisOf(values).ticks.filter((tick) => Math.min(tick - first, last - tick) > (last - first) / (unit ? 3 : 6));
    const marks = [[first, amount(first) + unit, "start"], ...inner.map((tick) => [tick, amount(tick), "middle"]), [last, amount(last) + unit, "end"]];
    const { svg, along } = frame(card, "Change per step by " + driver.name, changes, first, last, marks);
    add(svg, "path", { class: `curve driver${number % COLOURS}`, d: "M" + along(values, changes).join("L") });
  });
}

function showDifferences(box, { differences }) {
  const likely = (low, high) => `${signed(low)} to ${signed(high)}`;
  const ofSum = ([mean, low, high], number) => [
    data.scenarios[number],
    signed(mean.at(-1) / data.horizon),
    signed(mean.at(-1)),
    data.hasBands ? likely(low.at(-1), high.at(-1)) : "–",
  ];
  tableOf(box, ["Difference from the base", "Per step", "Over all steps", "90% likely"], differences.map(ofSum));
  const grid = add(box, "div", { class: "profiles" });
  const cards = differences.map(() => add(grid, "div"));
  const bySteps = differences.map((bands) => bands.map((band) => band.slice(0, -1)));
  bySteps.forEach((bands, number) => {
    add(cards[number], "h4", {}, data.scenarios[number]);
    const { svg, along } = frameOfSteps(cards[number], "Difference in " + data.scenarios[number], bySteps.flat(2));
    // Each step is drawn as wide as it lasts.
    const places = bands[0].flatMap((_, step) => [step - 0.5, step + 0.5]);
    const [mean, low, high] = bands.map((band) => along(places, band.flatMap((value) => [value, value])));
    add(svg, "path", { class: "outer", d: "M" + [...low, ...high.reverse()].join("L") + "Z" });
    add(svg, "path", { class: "median", d: "M" + mean.join("L") });
  });
}

function showInfluences(box, influences, isSum) {
  box.replaceChildren();
  if (data.scenarios.length) {
    add(box, "h3", {}, "What if");
    showDifferences(box, influences);
  }
  if (data.drivers.length) {
    add(box, "h3", {}, "Why");
    add(box, "p", { class: "quiet" }, "The baseline is the forecast with every driver at its usual value. The curves show the change per step from it.");
    showParts(box, influences);
    showProfiles(box, influences, isSum);
  }
  if (box.children.length) {
    add(box, "p", { class: "quiet" }, "These are associations in the history, not proven causes: whatever moved together with a driver is counted with it.");
  }
}
