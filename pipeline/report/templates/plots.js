// Drawing. `view` holds the choices: label, measure, the axes x and y (-1 for none) and a position on every axis.
const DIVERGING = ["#2166ac", "#67a9cf", "#d1e5f0", "#ffffff", "#fddbc7", "#ef8a62", "#b2182b"];
const SEQUENTIAL = ["#f7fbff", "#9ecae1", "#3182bd", "#08306b"];
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a4fa3", "#8c6d31", "#44aa99", "#999933", "#882255", "#332288"];
const MARKS = {
  noise: { colour: "#fbf3b9", symbol: "•", words: "within simulation noise" },
  unjudged: { colour: "#d9d9d9", symbol: "?", words: "no reference that can be told from zero" },
  none: { colour: "#8f8f8f", symbol: "×", words: "no answer" },
};
const CONFIG = { responsive: true, displaylogo: false, toImageButtonOptions: { format: "svg" }, modeBarButtons: [["toImage"]] };

const byId = id => document.getElementById(id);
// Plotly reads tags in its labels, so a user's text must be escaped for it too.
const plain = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const range = length => Array.from({ length }, (_, i) => i);
const scaleOf = colours => colours.map((colour, i) => [i / (colours.length - 1), colour]);
const axisLabels = axis => (axis < 0 ? [""] : data.axes[axis].labels);

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "", className: className ?? "" });
}

function legendItem({ colour, symbol, words }) {
  const swatch = element("span", symbol || "\u00a0", "swatch");
  swatch.style.background = colour;
  const item = element("span");
  item.append(swatch, words);
  return item;
}

function rampItem(colours, low, high) {
  const ramp = element("span", "", "ramp");
  ramp.style.background = `linear-gradient(to right, ${colours.join(",")})`;
  const item = element("span");
  item.append(low, ramp, high);
  return item;
}

function gridAxis(axis) {
  const labels = axisLabels(axis);
  const ticks = range(labels.length).filter(i => i % Math.ceil(labels.length / 10) === 0);
  const title = { text: axis < 0 ? "" : plain(data.axes[axis].name), standoff: 4 };
  return { title, tickvals: ticks, ticktext: ticks.map(i => plain(labels[i])), showgrid: false, zeroline: false, automargin: true };
}

function layout(height, more) {
  return { height, margin: { l: 44, r: 8, t: 8, b: 38 }, font: { size: 11, color: "#1c2430" }, showlegend: false, dragmode: false, ...more };
}

function cellOf(view, column, row) {
  return cellAt(view.at.map((position, axis) => (axis === view.x ? column : axis === view.y ? row : position)));
}

const plane = (view, f) => range(axisLabels(view.y).length).map(row => range(axisLabels(view.x).length).map(column => f(cellOf(view, column, row))));
const each = (rows, f) => rows.map(row => row.map(f));

function held(view, free) {
  const words = data.axes.map((axis, i) => (free.includes(i) ? "" : `${axis.name} = ${axis.labels[view.at[i]]}`)).filter(Boolean);
  return words.length ? ` at ${words.join(", ")}` : "";
}

function describe(entry, measure) {
  if (entry.state === "none") return plain(whyNone(entry)).replace(/(.{50,}?) /g, "$1<br>");
  const { value, width, source } = entry.reference;
  const reference = Number.isNaN(value) ? "none" : width ? `${short(value)} ± ${short(width)}` : `${short(value)} (${plain(source || "by construction")})`;
  const error = entry.state === "unjudged" ? "" : `<br>error ${formatError(entry.error, measure)}`;
  return `${short(entry.value)} (${KINDS[entry.kind]})<br>reference ${reference}${error}${entry.state === "noise" ? ", within noise" : ""}`;
}

// A map of tiles: each has a `z` on the given scale or else a flat `colour`, with a `text` and a `hover`.
function drawTiles(target, view, tiles, scale, textRoom) {
  const [columns, rows] = [axisLabels(view.x), axisLabels(view.y)];
  const where = (axis, label) => (axis < 0 ? "" : `${plain(data.axes[axis].name)} = ${plain(label)}<br>`);
  const hovertext = tiles.map((row, r) => row.map((tile, c) => where(view.x, columns[c]) + where(view.y, rows[r]) + tile.hover));
  const gap = columns.length <= 30 && rows.length <= 30 ? 1 : 0;
  const common = { type: "heatmap", showscale: false, xgap: gap, ygap: gap, hoverinfo: "text", hoverongaps: false, hovertext };
  const traces = scale ? [{ ...common, ...scale, z: each(tiles, tile => tile.z ?? null) }] : [];
  for (const colour of new Set(tiles.flat().map(tile => tile.colour).filter(Boolean))) {
    traces.push({ ...common, colorscale: scaleOf([colour, colour]), z: each(tiles, tile => (tile.colour === colour ? 1 : null)) });
  }
  const height = Math.min(300, 64 + 36 * rows.length);
  const room = (target.clientWidth - 52) / columns.length;
  const written = tiles.flatMap((row, y) => row.map((tile, x) => ({ ...tile, x, y, text: room >= textRoom ? tile.text ?? tile.symbol : tile.symbol })));
  if (room >= 9 && rows.length <= 20) {
    const textfont = { size: room < 40 ? 9 : 10, color: written.map(tile => (tile.dark ? "#fff" : "#1c2430")) };
    traces.push({ type: "scatter", mode: "text", hoverinfo: "skip", textfont, x: written.map(t => t.x), y: written.map(t => t.y), text: written.map(t => t.text ?? "") });
  }
  const bounds = (axis, labels) => ({ ...gridAxis(axis), range: [-0.5, labels.length - 0.5] });
  Plotly.react(target, traces, layout(height, { plot_bgcolor: "#e9edf1", xaxis: bounds(view.x, columns), yaxis: bounds(view.y, rows) }), CONFIG);
}

const markTile = (state, hover) => ({ colour: MARKS[state].colour, symbol: MARKS[state].symbol, dark: state === "none", hover });

function drawSurfaces(view, solvers, showValues) {
  const planes = solvers.map(solver => plane(view, cell => entryAt(cell, solver, view.label, view.measure)));
  const shown = range(solvers.length).filter(i => planes[i].flat().some(entry => entry.state !== "none"));
  const sizes = planes.flat(2).map(entry => (showValues ? entry.value : Math.abs(entry.error))).filter(Number.isFinite).sort((a, b) => a - b);
  const typicalHigh = sizes[Math.floor(0.85 * (sizes.length - 1))] ?? 0;
  const fraction = view.measure.startsWith("relative");
  const limit = showValues ? typicalHigh || 1 : Number(Math.min(Math.max(typicalHigh, fraction ? 0.01 : 1e-9), fraction || view.measure === "log_ratio" ? 1 : Infinity).toPrecision(1));
  const scale = showValues ? { colorscale: scaleOf(SEQUENTIAL), zmin: 0, zmax: limit } : { colorscale: scaleOf(DIVERGING), zmin: -limit, zmax: limit };
  const ramp = showValues
    ? rampItem(SEQUENTIAL, "0", `${short(limit)} or more`)
    : rampItem(DIVERGING, `too low, ${formatError(-limit, view.measure)}`, `${formatError(limit, view.measure)}, too high`);
  byId("surface-legend").replaceChildren(ramp, ...(showValues ? [MARKS.none] : Object.values(MARKS)).map(legendItem));
  byId("surfaces-title").textContent = `${showValues ? "Values of" : "Error in"} ${data.labels[view.label]}${held(view, [view.x, view.y])}`;
  byId("surfaces").querySelectorAll(".js-plotly-plot").forEach(plot => Plotly.purge(plot));
  const panels = shown.map(i => {
    const panel = element("div");
    panel.append(element("h3", data.solvers[solvers[i]], "name"), element("div"));
    return panel;
  });
  byId("surfaces").replaceChildren(...(panels.length ? panels : [element("p", "No approximation has a value here.", "soft")]));
  shown.forEach((i, place) => {
    const tiles = each(planes[i], entry => {
      const hover = describe(entry, view.measure);
      if (entry.state === "none" || (entry.state !== "scored" && !showValues)) return markTile(entry.state, hover);
      const z = showValues ? entry.value : entry.error;
      const text = showValues ? String(Number(z.toPrecision(2))) : formatError(z, view.measure, true);
      return { z: Math.max(-limit, Math.min(limit, z)), dark: Math.abs(z) > 0.75 * limit, text, hover };
    });
    drawTiles(panels[place].lastChild, view, tiles, scale, 38);
  });
}

function drawMaps(view, solvers, colourOf) {
  const contenders = plane(view, cell => {
    const entries = solvers.map(solver => entryAt(cell, solver, view.label, "relative"));
    const scored = entries.filter(entry => !Number.isNaN(entry.error)).sort((a, b) => Math.abs(a.error) - Math.abs(b.error));
    return { scored, state: entries.some(entry => entry.state === "unjudged") ? "unjudged" : "none" };
  });
  const listed = entries => entries.slice(0, 8).map(e => `${plain(data.solvers[e.solver])} ${formatError(e.error, "relative")}`).join("<br>");
  const tie = { colour: MARKS.noise.colour, symbol: "=", words: "a tie, within noise" };
  const winners = new Set();
  const best = each(contenders, ({ scored, state }) => {
    if (!scored.length) return markTile(state, MARKS[state].words);
    const tied = scored.filter(entry => Math.abs(entry.error) - Math.abs(scored[0].error) <= entry.noise + scored[0].noise + 1e-9);
    const text = formatError(scored[0].error, "relative");
    if (tied.length > 1) return { ...tie, text: `tie ${text}`, hover: listed(tied) };
    winners.add(scored[0].solver);
    return { colour: colourOf(scored[0].solver), dark: true, text, hover: listed(scored.slice(0, 3)) };
  });
  byId("best").parentNode.hidden = solvers.length < 2;
  if (solvers.length > 1) drawTiles(byId("best"), view, best, null, 44);
  const keys = solvers.filter(solver => winners.has(solver)).map(solver => ({ colour: colourOf(solver), words: data.solvers[solver] }));
  byId("best-legend").replaceChildren(...[...keys, tie].map(legendItem));

  const verdicts = {
    within: { colour: "#1b7f8c", symbol: "✓", dark: true, words: "within" },
    undecided: { colour: MARKS.noise.colour, symbol: "•", words: "too close to call" },
    outside: { colour: "#f2b880", symbol: "", words: "outside" },
  };
  const within = plane(view, cell => {
    const entry = entryAt(cell, view.solver, view.label, "relative");
    const hover = describe(entry, "relative");
    if (Number.isNaN(entry.error)) return markTile(entry.state, hover);
    const size = Math.abs(entry.error);
    const verdict = size + entry.noise <= data.tolerance * (1 + 1e-9) ? "within" : size - entry.noise > data.tolerance ? "outside" : "undecided";
    return { ...verdicts[verdict], text: formatError(entry.error, "relative"), hover };
  });
  drawTiles(byId("within"), view, within, null, 36);
  byId("within-title").textContent = `Where ${data.solvers[view.solver]} is within ${short(100 * data.tolerance)}%`;
  byId("within-legend").replaceChildren(...[...Object.values(verdicts), MARKS.none].map(legendItem));
}

const finite = number => (Number.isFinite(number) ? number : null);

function band(x, middle, widths, positive) {
  const edge = sign => middle.map((value, i) => finite(value + sign * widths[i])).map((v, i) => (positive && v !== null && v <= 0 ? middle[i] || null : v));
  const common = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  // One closed shape for each unbroken run, since a fill would bridge the gaps.
  const [low, high] = [edge(-1), edge(1)];
  const runs = [[]];
  x.forEach((_, i) => (low[i] === null || high[i] === null ? runs.push([]) : runs.at(-1).push(i)));
  return runs.filter(run => run.length).map(run => {
    const back = [...run].reverse();
    const outline = { x: [...run, ...back].map(i => x[i]), y: [...run.map(i => low[i]), ...back.map(i => high[i])] };
    return { ...common, ...outline, fill: "toself", fillcolor: "rgba(60,60,60,0.22)" };
  });
}

// Solvers against the reference along `x`. `places` gives the cell and the label at each x.
function drawLines(target, view, solvers, colourOf, x, places, xaxis, asErrors) {
  const logarithmic = view.measure === "log_ratio" && !asErrors;
  const references = places.map(([cell, label]) => referenceAt(cell, label));
  const mode = x.length <= 40 ? "lines+markers" : "lines";
  const factor = view.measure.startsWith("relative") ? 100 : 1;
  const lines = solvers
    .map(solver => ({ solver, entries: places.map(([cell, label]) => entryAt(cell, solver, label, view.measure)) }))
    .filter(({ entries }) => entries.some(entry => entry.state !== "none"))
    .map(({ solver, entries }, order) => ({
      x, mode, name: plain(data.solvers[solver]), visible: order < 6 || "legendonly", hoverinfo: "text+name",
      y: entries.map(entry => finite(asErrors ? factor * entry.error : entry.value)),
      hovertext: entries.map(entry => describe(entry, view.measure)),
      line: { color: colourOf(solver), width: 1.6, dash: ["solid", "dash", "dot"][order % 3] }, marker: { size: 5 },
    }));
  const middle = references.map(r => (asErrors ? (Number.isNaN(errorOf(view.measure, r.value, r)[0]) ? NaN : 0) : r.value));
  const widths = references.map(r => (asErrors ? factor * errorOf(view.measure, r.value, r)[1] : r.width));
  const truth = { x, y: middle.map(finite), mode: asErrors ? "lines" : mode, name: "reference", line: { color: "#000", width: 2 }, marker: { size: 6 } };
  if (!asErrors && x.length <= 40) truth.error_y = { array: widths.map(finite), thickness: 1, width: 2 };
  const title = asErrors ? { log_ratio: "log10 of solver / reference" }[view.measure] ?? `error, ${data.measures[view.measure]}` : plain(metricOf(data.labels[view.label]));
  const yaxis = { title: { text: title, standoff: 6 }, type: logarithmic ? "log" : "linear", exponentformat: "power", automargin: true, ticksuffix: asErrors && factor > 1 ? "%" : "" };
  const legend = { orientation: "h", yanchor: "bottom", y: 1.02 };
  const traces = [...band(x, middle, widths, logarithmic), ...lines, ...(middle.some(Number.isFinite) ? [truth] : [])];
  Plotly.react(target, traces, layout(400, { xaxis, yaxis, showlegend: true, legend }), CONFIG);
}

function drawSlices(view, solvers, colourOf, showValues) {
  const x = range(axisLabels(view.x).length);
  const places = x.map(column => [cellOf(view, column, view.at[view.y]), view.label]);
  byId("slice-title").textContent = `Slice${view.x < 0 ? "" : ` along ${data.axes[view.x].name}`}${held(view, [view.x])}`;
  byId("slice-errors").hidden = showValues;
  drawLines(byId("slice-values"), view, solvers, colourOf, x, places, gridAxis(view.x), false);
  if (!showValues) drawLines(byId("slice-errors"), view, solvers, colourOf, x, places, gridAxis(view.x), true);
}

function drawDistribution(view, solvers, colourOf) {
  const chosen = data.labels[view.label];
  const argument = data.metrics[metricOf(chosen)].argument;
  const stem = label => label.slice(0, Math.max(label.lastIndexOf(","), label.indexOf("[")) + 1);
  const argumentOf = label => parseFloat(data.labels[label].slice(stem(chosen).length));
  const labels = argument ? range(data.labels.length).filter(i => stem(data.labels[i]) === stem(chosen)).sort((a, b) => argumentOf(a) - argumentOf(b)) : [];
  byId("distribution").hidden = labels.length < 2;
  if (labels.length < 2) return;
  byId("curve-title").textContent = `Distribution: ${stem(chosen)}${argument}]${held(view, [])}`;
  const xaxis = { title: { text: plain(argument), standoff: 4 }, automargin: true, zeroline: false };
  drawLines(byId("curve"), view, solvers, colourOf, labels.map(argumentOf), labels.map(label => [cellAt(view.at), label]), xaxis, false);
}
