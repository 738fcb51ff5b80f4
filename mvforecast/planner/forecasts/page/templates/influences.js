// Why a forecast is what it is, and what each scenario changes. The values are described in influences.py.
const SMALL_HEIGHT = 170;
const signed = (value) => (value > 0 ? "+" : "") + amount(value);
const meanOf = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const stepName = (step) => data.times[data.rows + step];
const eachStep = (make) => Array.from({ length: data.horizon }, (_, step) => make(step));
// The drivers share out the colour wheel, however many they are, and neighbours differ in lightness too.
const colourOf = (number) => `--own: oklch(${number % 2 ? 0.76 : 0.58} 0.14 ${180 + (360 * number) / data.drivers.length})`;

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
function frame(parent, title, values, first, last, labels, unit = "") {
  const svg = add(parent, "svg", { height: SMALL_HEIGHT, role: "img", "aria-label": title });
  const axis = axisOf([0, ...values]);
  const left = 12 + 7.5 * Math.max(...axis.labels.map((label) => label.length + unit.length));
  const right = svg.clientWidth - 14, top = 10, bottom = SMALL_HEIGHT - 24;
  const x = (place) => left + ((place - first) / (last - first || 1)) * (right - left);
  const y = (value) => bottom - ((value - axis.ticks[0]) / (axis.ticks.at(-1) - axis.ticks[0])) * (bottom - top);
  axis.ticks.forEach((tick, place) => {
    add(svg, "path", { class: tick === 0 ? "cursor" : "grid", d: `M${left},${y(tick)}H${right}` });
    add(svg, "text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.labels[place] + unit);
  });
  for (const [place, label, anchor] of labels) add(svg, "text", { x: x(place), y: SMALL_HEIGHT - 5, "text-anchor": anchor }, label);
  return { svg, x, y, top, bottom, along: (places, heights) => places.map((place, at) => x(place) + "," + y(heights[at])) };
}

// A small drawing over the horizon, which tells the `words` for the step that is pointed at.
function frameOfSteps(parent, title, values, words) {
  const last = data.horizon - 1;
  const labels = last ? [[-0.5, stepName(0), "start"], [last + 0.5, stepName(last), "end"]] : [[0, stepName(0), "middle"]];
  const drawing = frame(parent, title, values, -0.5, last + 0.5, labels);
  // Below the drawing, its changing length moves nothing under the finger.
  const readout = add(parent, "p", { class: "readout quiet" });
  readOnPointing(drawing.svg, readout, (step) => `${stepName(step)}: ${words(step)}`, { ...drawing, first: 0, last, rest: 0 });
  return drawing;
}

function showParts(box, { baseline, parts }) {
  const means = baseline.map((value, step) => parts.reduce((sum, part) => sum + part[step], value));
  const names = data.drivers.map((driver) => driver.name);
  const largest = (part) => part.reduce((best, value, step) => (Math.abs(value) > Math.abs(part[best]) ? step : best), 0);
  const ofDriver = (part, number) => {
    const step = largest(part);
    return [names[number], signed(meanOf(part)), ...(part[step] ? [signed(part[step]), stepName(step)] : ["–", ""])];
  };
  const rows = [["Baseline", amount(meanOf(baseline)), "", ""], ...parts.map(ofDriver), ["Mean forecast", amount(meanOf(means)), "", ""]];
  const cells = tableOf(box, ["", "Per step, on average", "At most", "When"], rows);
  parts.forEach((_, number) => cells[number + 1].prepend(add(box, "i", { class: "key", style: colourOf(number) })));
  if (!parts.flat().some(Boolean)) return;

  const stacked = (sign) => baseline.map((_, step) => parts.reduce((sum, part) => sum + (sign * part[step] > 0 ? part[step] : 0), 0));
  const words = (step) => {
    const acting = parts.flatMap((part, number) => (part[step] ? [`${names[number]} ${signed(part[step])}`] : []));
    return [`baseline ${amount(baseline[step])}`, ...acting].join(", ");
  };
  const { svg, x, y } = frameOfSteps(box, "Each driver's part at each step", [...stacked(1), ...stacked(-1)], words);
  baseline.forEach((_, step) => {
    const ends = [0, 0];
    parts.forEach((part, number) => {
      const side = Number(part[step] > 0), from = ends[side];
      ends[side] += part[step];
      const d = `M${x(step - 0.4)},${y(from)}V${y(ends[side])}H${x(step + 0.4)}V${y(from)}Z`;
      add(svg, "path", { class: "part", style: colourOf(number), d });
    });
  });
  const ofStep = (step) => [stepName(step), amount(means[step]), amount(baseline[step]), ...parts.map((part) => signed(part[step]))];
  tableOf(foldOf(box, "The parts as a table", "steps"), ["", "Mean forecast", "Baseline", ...names], eachStep(ofStep));
}

// A driver's part on a date depends on that date's baseline. In the data's units, its effect on an average step would
// be a second figure for the same holiday. So the effect is a share, unless the values can be negative.
function showProfiles(box, { baseline, profiles }, history, isSum) {
  const level = meanOf(baseline);
  const asShares = level > 0 && ![...history, ...baseline].some((value) => value < 0);
  const [heading, sign] = asShares ? ["Change from the baseline", "%"] : ["Change on an average step", ""];
  const written = (change) => (asShares ? signed(Number(change.toFixed(1))) : signed(change)) + sign;
  add(box, "h3", {}, "Each driver by itself");
  add(box, "p", { class: "quiet" }, "How each changes an average step's baseline while the others are at their usual values. Its part on a date, above, also depends on that date's baseline and other drivers.");
  const grid = add(box, "div", { class: "profiles" });
  const cards = data.drivers.map(() => add(grid, "div"));
  data.drivers.forEach((driver, number) => {
    const card = cards[number], profile = profiles.find((each) => each.driver === driver.name);
    add(card, "h4", {}, driver.name);
    add(card, "p", { class: "quiet" }, (profile ? "" : "It has no curve. ") + driver.remark);
    if (!profile) return;
    const { labels, values } = profile;
    const changes = profile.changes.map((change) => (asShares ? (100 * change) / level : change));
    if (labels.length) return tableOf(card, ["", heading], labels.map((label, at) => [label, written(changes[at])]));
    if (!values.every(Number.isFinite)) return;
    const unit = isSum && profile.isRelative ? " × usual" : "";
    const [first, last] = [values[0], values.at(-1)];
    const inner = axisOf(values).ticks.filter((tick) => Math.min(tick - first, last - tick) > (last - first) / (unit ? 3 : 6));
    const marks = [[first, amount(first) + unit, "start"], ...inner.map((tick) => [tick, amount(tick), "middle"]), [last, amount(last) + unit, "end"]];
    const { svg, along } = frame(card, `${heading} by ${driver.name}`, changes, first, last, marks, sign);
    add(svg, "path", { class: "curve", style: colourOf(number), d: "M" + along(values, changes).join("L") });
  });
}

function showDifferences(box, { differences }) {
  const likely = ([, low, high], at) => (data.hasBands ? `${signed(low.at(at))} to ${signed(high.at(at))}` : "–");
  const ofSum = (bands, number) => [data.scenarios[number], signed(bands[0].at(-1)), likely(bands, -1), signed(bands[0].at(-1) / data.horizon)];
  tableOf(box, ["Difference from the base", "Sum over all steps", "90% band of that sum", "Per step, on average"], differences.map(ofSum));
  const grid = add(box, "div", { class: "profiles" });
  const cards = differences.map(() => add(grid, "div"));
  const bySteps = differences.map((bands) => bands.map((band) => band.slice(0, -1)));
  bySteps.forEach((bands, number) => {
    add(cards[number], "h4", {}, data.scenarios[number]);
    const words = (step) => signed(bands[0][step]) + (data.hasBands ? ", 90% likely from " + likely(bands, step) : "");
    const { svg, along } = frameOfSteps(cards[number], "Difference in " + data.scenarios[number], bySteps.flat(2), words);
    // Each step is drawn as wide as it lasts.
    const places = bands[0].flatMap((_, step) => [step - 0.5, step + 0.5]);
    const [mean, low, high] = bands.map((band) => along(places, band.flatMap((value) => [value, value])));
    add(svg, "path", { class: "outer", d: "M" + [...low, ...high.reverse()].join("L") + "Z" });
    add(svg, "path", { class: "median", d: "M" + mean.join("L") });
    const rows = eachStep((step) => [stepName(step), signed(bands[0][step]), likely(bands, step)]);
    tableOf(foldOf(cards[number], "The differences as a table", "steps"), ["", "Mean", "90% band"], rows);
  });
}

function showInfluences(box, { influences, history }, isSum) {
  // A table that the reader has opened stays open for another series, or when the phone is turned.
  const wereOpen = [...box.querySelectorAll("details")].map((details) => details.open);
  box.replaceChildren();
  if (data.scenarios.length) {
    const part = add(box, "div", { class: "scenarios" });
    add(part, "h3", {}, "What if");
    showDifferences(part, influences);
  }
  if (data.drivers.length) {
    const part = add(box, "div", { class: "parts" });
    add(part, "h3", {}, "Why");
    add(part, "p", { class: "quiet" }, "The baseline is the forecast with every driver at its usual value.");
    showParts(part, influences);
    showProfiles(add(box, "div", { class: "effects" }), influences, history, isSum);
  }
  box.querySelectorAll("details").forEach((details, number) => (details.open = Boolean(wereOpen[number])));
  if (box.children.length) {
    add(box, "p", { class: "quiet" }, "These are associations in the history, not proven causes: whatever moved together with a driver is counted with it.");
  }
}
