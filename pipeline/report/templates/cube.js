// The cube's values, and the error measures of storage/measures.py for single cells.
const data = JSON.parse(document.getElementById("data").textContent);

function unpack(group, Type) {
  const decode = text => new Type(Uint8Array.from(atob(text), c => c.charCodeAt(0)).buffer);
  return Object.fromEntries(Object.entries(group).map(([name, text]) => [name, decode(text)]));
}

const cube = { ...unpack(data.floats, Float64Array), ...unpack(data.codes, Uint8Array), ...unpack(data.textCodes, Uint16Array) };
const EXACT = 1;
const KINDS = ["", "exact", "approximation", "upper bound", "lower bound"];
const metricOf = label => label.split("[")[0];
const cellAt = positions => positions.reduce((cell, position, axis) => cell * data.axes[axis].labels.length + position, 0);

function referenceAt(cell, label) {
  const at = cell * data.labels.length + label;
  return { value: cube.reference[at], width: cube.reference_half_width[at], source: data.texts[cube.reference_solver[at]], at };
}

function errorOf(measure, value, { value: truth, width, at }) {
  const distinct = Math.abs(truth) > width;
  if (measure === "log_ratio") return distinct && truth > 0 ? [Math.log10(value / truth), -Math.log10(1 - width / truth)] : [NaN, NaN];
  if (measure === "relative") {
    return distinct ? [(value - truth) / truth, width / Math.abs(truth) * Math.max(1, Math.abs(value / truth))] : [NaN, NaN];
  }
  const scale = measure === "absolute" ? 1 : measure === "tol" ? cube.tol_scale[at] : Math.abs(value);
  const judged = Number.isFinite(truth + width) && (measure !== "tol" || scale > width);
  return judged ? [(value - truth) / scale, width / scale] : [NaN, NaN];
}

// `state` is "scored", "noise" (within the simulation's interval), "unjudged" (no usable reference) or "none".
function entryAt(cell, solver, label, measure) {
  const slot = cell * data.solvers.length + solver;
  const value = cube.analytic[slot * data.labels.length + label];
  const kind = cube.kind[slot * data.labels.length + label];
  const reference = referenceAt(cell, label);
  const [error, noise] = errorOf(measure, value, reference);
  const withinNoise = reference.width > 0 && Math.abs(value - reference.value) <= reference.width;
  const state = Number.isNaN(value) ? "none" : Number.isNaN(error) ? "unjudged" : withinNoise ? "noise" : "scored";
  return { cell, slot, solver, value, kind, reference, error, noise, state };
}

function whyNone({ cell, slot }) {
  const status = data.statusWords[cube.status[cell]];
  if (!["done", "imprecise", "failed"].includes(status)) return `${status} ${data.texts[cube.reason[cell]]}`;
  const own = data.solverStatusWords[cube.solver_status[slot]];
  return own === "ok" ? "no value for this metric" : `${own.replaceAll("_", " ")}: ${data.texts[cube.solver_reason[slot]]}`;
}

const short = number => (Number.isFinite(number) ? String(Number(number.toPrecision(4))) : String(number).replace("Infinity", "∞"));

function formatError(error, measure, brief) {
  const sign = error < 0 ? "−" : "+";
  const size = Math.abs(error);
  const figure = x => (!Number.isFinite(x) ? "∞" : x >= 1e5 || x < 1e-3 ? x.toExponential(0) : String(Number(x.toPrecision(x < 100 ? 2 : 3))));
  if (size < 1e-9 && measure !== "absolute" && measure !== "tol") return measure === "log_ratio" ? "×1" : "0";
  if (measure === "log_ratio") return (error < 0 ? "÷" : "×") + (size < 0.3 ? (10 ** size).toFixed(2) : figure(10 ** size));
  if (measure === "absolute" || measure === "tol") return size ? sign + figure(size) : "0";
  if (brief && error >= 10) return `×${figure(1 + error)}`;
  return sign + (size < 0.001 ? (100 * size).toPrecision(1) : figure(100 * size)) + "%";
}
