// What is said beside the map: of the map itself, of its legend, and of the place that was picked.

import { urlIn } from "./api.js";
import { curve } from "./curve.js";
import { byId, capitalised, figure, html } from "./dom.js";
import { jointParts, pairText } from "./joint.js";

const COLUMNS = { return_level: "Estimate", lower: "Lower", upper: "Upper", predictive: "Predictive" };
const percent = (map) => `${+(100 * map.interval).toFixed(3)}%`;

export function describe(map) {
  const { credit, record, n_sites: sites, evgrid_version: release } = map.provenance;
  document.title = `${map.id} – evgrid`;
  byId("title").textContent = map.id;
  byId("description").textContent = `${capitalised(map.description)}. ${capitalised(map.convention)}.`;
  byId("credit").textContent = `${credit ?? ""} Outlines: Natural Earth.`;
  byId("provenance").textContent =
    `The ${map.model} model of ${sites} ${map.stations ? "stations" : "cells"}` +
    `${record ? `, ${record.join(" to ")}` : ""}; evgrid ${release}.`;
  const [warnings, count] = [byId("warnings"), map.warnings.length];
  warnings.hidden = !count;
  warnings.querySelector("summary").textContent =
    `${count} warning${count > 1 ? "s" : ""} to read before use`;
  warnings.querySelector("ul").replaceChildren(...map.warnings.map((text) => html("li", {}, text)));
  for (const [side, { name, units }] of map.variables.slice(0, 2).entries()) {
    byId(side ? "second-label" : "first-label").textContent = `${name}, ${units}`;
  }
}

export function listDownloads(map, layer, period, variable) {
  const before = Math.max(layer.variables.indexOf(variable), 0) * (layer.return_periods.length || 1);
  const at = before + Math.max(layer.return_periods.indexOf(period), 0);
  const files = [
    ["report.html", "The report"],
    ["drought/forecast.html", "The forecast"],
    ["sites.csv", "The table of sites"],
  ].filter(([name]) => map.files.includes(name));
  const links = files.map(([name, text]) => [urlIn(map, `files/${name}`), text]);
  if (map.files.includes(layer.files[at])) {
    // A GIS shows a file's first band, so any other is given alone.
    const alone = urlIn(map, `layers/${layer.name}.tif`, { return_period: period, variable });
    links.unshift([layer.bands[at] === 1 ? urlIn(map, `files/${layer.files[at]}`) : alone, "This layer as a GeoTIFF"]);
  }
  byId("links").replaceChildren(
    ...[...links, ["docs", "The HTTP API"]].map(([href, text]) => html("li", {}, html("a", { href }, text))),
  );
  const chosen = { return_period: period, variable, version: null };
  const tiles = urlIn(map, `tiles/${layer.name}/{z}/{x}/{y}.png`, chosen);
  byId("xyz").value = new URL(".", location).href + tiles;
  byId("xyz-label").hidden = !map.grid;
}

export function showLegend(legend, comment, marks) {
  const entry = (kind, label, colour) => {
    const swatch = html("span", { class: `swatch ${kind}` });
    if (colour) swatch.style.background = colour;
    return html("li", {}, swatch, label.replaceAll("_", " "));
  };
  const units = ["", "1"].includes(legend.units) ? "" : ` (${legend.units})`;
  byId("legend").replaceChildren(
    html("figcaption", {}, legend.title + units),
    html("p", { class: "note" }, comment),
    html("ul", {}, ...legend.classes.map((each) => entry("", each.label, each.colour))),
    html("ul", {}, ...marks.map((kind) => entry(kind, kind))),
  );
}

export function showText(text) {
  byId("answer").replaceChildren(html("p", {}, text));
  byId("rarity").hidden = true;
  showJoint(null);
}

export function showJoint(map, found, period, download) {
  byId("joint").replaceChildren(...(map ? jointParts(found, period, percent(map), download) : []));
  byId("pair").hidden = !found?.curves.length;
  byId("rare-pair").textContent = "";
}

export function showJointLoading() {
  byId("joint").replaceChildren(html("p", {}, "Loading the joint curves…"));
}

export function pairAnswer(map, found) {
  const values = found.variables.map(({ name, units }, side) => `${found.values[side]} ${units} of ${name}`);
  return `${values.join(" and ")}. ${pairText(found, percent(map))}`;
}

/** `place` is the answer for a point, or a station's properties. */
export function showLevels(map, heading, place, { period, variable }, download) {
  const units = map.variables.find(({ name }) => name === variable)?.units ?? map.units;
  byId("value-label").textContent = `A value ${variable ? `of ${variable} ` : ""}here, in ${units}`;
  const row = (level) =>
    html(
      "tr",
      { class: level.return_period === period ? "chosen" : "" },
      html("th", { scope: "row" }, level.return_period),
      ...Object.keys(COLUMNS).map((key) => html("td", {}, figure(level[key]))),
    );
  const names = ["Years", ...Object.values(COLUMNS)].map((name) => html("th", { scope: "col" }, name));
  const caption =
    `${variable ? `${variable} in` : "In"} ${units}, with ${percent(map)} bounds. The predictive level allows for the uncertainty.`;
  const table = html(
    "table",
    {},
    html("caption", { class: "note" }, caption),
    html("thead", {}, html("tr", {}, ...names)),
    html("tbody", {}, ...place.levels.map(row)),
  );
  const chart = curve(place.levels, place.observations ?? [], units);
  const parts = [
    html("h2", {}, heading),
    place.station && html("p", { class: "note" }, aboutGauge(map, place)),
    !(map.variables.length === 2 && place.station) && place.reason && html("p", { class: "doubt" }, place.reason),
    ...(chart ? [chart, table, html("a", download, "Download this table (CSV)")] : []),
  ];
  byId("answer").replaceChildren(...parts.filter(Boolean));
  byId("rarity").hidden = !chart || Boolean(place.station && (map.grid || !map.bounds));
  byId("rare").textContent = "";
}

export function showForecast(map, now) {
  const { long_name: title } = map.layers.find(({ name }) => name === "drought_state");
  const share = (key) => `${Math.round(100 * now[key])}%`;
  const lines = [
    `${capitalised(title)}: ${now.drought_state.replaceAll("_", " ")}.`,
    now.months_so_far !== null && `Months so far: ${now.months_so_far}.`,
    now.months_remaining !== null &&
      `Months to come: ${now.months_remaining} (${percent(map)} bounds: ${now.months_remaining_lower} to ` +
        `${now.months_remaining_upper}). The chance that it ends now is ${share("chance_ending")} ` +
        `(${share("chance_ending_lower")} to ${share("chance_ending_upper")}).`,
  ];
  byId("answer").querySelector("h2").after(html("p", { id: "forecast" }, lines.filter(Boolean).join(" ")));
}

function aboutGauge(map, gauge) {
  const own = map.grid ? " These levels are the gauge's, and can differ from its cell's." : "";
  return `${gauge.n} extremes in ${Math.round(gauge.years)} years.${own}`;
}

export function rarityAnswer(map, found, variable) {
  const years = (key) => (found.unbounded.includes(key) ? "over ten million" : figure(found[key]));
  const value = `${found.value} ${found.units}${variable ? ` of ${variable}` : ""}`;
  if (found.return_period === null && !found.unbounded.length) return `${value} has no period. ${found.reason}`;
  return (
    `${value} has a return period of ${years("return_period")} years ` +
    `(${percent(map)} bounds: ${years("lower")} to ${years("upper")}).`
  );
}
