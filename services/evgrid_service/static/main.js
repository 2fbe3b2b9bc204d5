// The page's state, and what follows from each change of it.

import { readAddress, writeAddress } from "./address.js";
import { Replaced, get, mapUrl, urlIn } from "./api.js";
import { byId, capitalised, offer, typedNumber } from "./dom.js";
import * as panel from "./panel.js";
import { View, gaugeName } from "./view.js";

const FORECAST = /^(drought_state|months_|chance_ending)/;
const state = readAddress();
let map = null;
let gaugeAt = null;
const turns = {};

/** An answer that comes after a newer question of its kind was asked is dropped. */
function latest(kind) {
  const turn = (turns[kind] = {});
  const asked = map;
  return () => turns[kind] === turn && (kind === "map" || asked === map);
}

function complain(text) {
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
}

/** Every action starts here, so that no failure goes unsaid. */
async function act(changes, ...steps) {
  Object.assign(state, changes);
  complain("");
  try {
    await Promise.all(steps.map((step) => step()));
  } catch (error) {
    if (!(error instanceof Replaced)) complain(error.message);
    else await act({}, openMap).then(() => complain("This map was replaced. You now see the new one."));
  }
  writeAddress(state);
}

const view = new View(byId("map"), {
  onPoint: (point) => act({ point, station: null }, showPlace),
  onStation: (station) => act({ station, point: null }, showPlace),
  onMove: (seen) => map && writeAddress(Object.assign(state, { view: seen })),
  onTileError: () => {
    if (turns.tileError || !map) return;
    turns.tileError = true;
    act({}, async () => {
      await get(urlIn(map, "tiles/status/legend.json"));
      throw new Error("A part of the map could not be loaded. Reload the page.");
    }).finally(() => (turns.tileError = false));
  },
});

async function openMap() {
  const isLatest = latest("map");
  map = null;
  for (const name of ["values", "caution", "gauges", "picked"]) view.show(name, null);
  byId("legend").replaceChildren();
  panel.showText("");
  const { maps } = await get("maps");
  if (!maps.length) throw new Error("No map is served yet.");
  state.map ??= maps[0].id;
  offer(byId("map-choice"), maps.map(({ id }) => [id, id]), state.map);
  const opened = await get(mapUrl(state.map));
  if (!isLatest()) return;
  map = opened;
  const [periods, asked] = [map.return_periods, { ...state }];
  if (!map.layers.some(({ name }) => name === state.layer)) state.layer = map.layers[0].name;
  if (!periods.includes(state.period)) state.period = periods.includes(100) ? 100 : periods.at(-1);
  const variables = map.variables.map(({ name }) => name);
  if (!variables.includes(state.variable)) state.variable = variables[0] ?? null;
  offer(byId("variable"), variables.map((name) => [name, name]), state.variable);
  byId("variable").parentElement.hidden = !variables.length;
  const lacking = ["layer", "period", "variable"].filter((key) => (asked[key] ?? state[key]) !== state[key]);
  complain(lacking.map((key) => `This map has no ${key} ${asked[key]}, so you see ${state[key]}.`).join(" "));
  offer(byId("layer"), map.layers.map((each) => [each.name, capitalised(each.long_name)]), state.layer);
  offer(byId("period"), periods.map((years) => [years, `${years} year${years === 1 ? "" : "s"}`]), state.period);
  byId("gauge-label").hidden = !map.stations;
  byId("gauges").parentElement.hidden = !(map.stations && map.grid);
  byId("caution").parentElement.hidden = !map.grid;
  byId("place").hidden = !map.grid;
  panel.describe(map);
  view.frame(map.bounds, state.view);
  await Promise.all([showLayer(), showPlace(true)]);
}

async function showLayer() {
  if (!map) return;
  const isLatest = latest("layer");
  const layer = map.layers.find(({ name }) => name === state.layer);
  const period = layer.return_periods.length ? state.period : null;
  const { variable } = state;
  const ofTiles = (name, path, return_period) =>
    urlIn(map, `tiles/${name}/${path}`, { return_period, variable });
  byId("period").disabled = period === null && !variable;
  byId("gauges").checked = state.gauges;
  byId("caution").checked = state.caution;
  // Until the new legend is here, nothing is shown that the old one would misdescribe.
  const address = map.grid && ofTiles(layer.name, "{z}/{x}/{y}.png", period);
  byId("legend").replaceChildren();
  view.drawTiles("values", address, 1);
  view.drawTiles("caution", map.grid && state.caution && ofTiles("caution", "{z}/{x}/{y}.png", null), 2);
  panel.listDownloads(map, layer, period, variable);
  const chosen = map.grid ? {} : { layer: layer.name, return_period: period, variable };
  const [legend, { features }] = await Promise.all([
    get(ofTiles(layer.name, "legend.json", period)),
    get(urlIn(map, "stations", { brief: true, ...chosen })),
  ]);
  if (!isLatest()) return;
  const colourOf = (value) =>
    value === null ? "#fff" : legend.classes.find(({ upper }) => upper === null || value < upper).colour;
  const withGauges = state.gauges && features.length > 0;
  view.drawGauges(withGauges || !map.grid ? features : [], map.grid ? null : colourOf);
  const marks = [withGauges && "gauge", state.caution && "doubtful", state.caution && "extrapolated"];
  panel.showLegend(legend, layer.comment, map.grid ? marks.filter(Boolean) : []);
  const names = features.map(({ properties }) => [properties.station, gaugeName(properties)]);
  names.sort((a, b) => a[1].localeCompare(b[1]));
  offer(byId("gauge"), [["", "Choose…"], ...names], state.station ?? "");
}

async function showPlace(reveal = false) {
  if (!map) return;
  const isLatest = latest("place");
  latest("pair");
  byId("gauge").value = state.station ?? "";
  [byId("lon").value, byId("lat").value] = state.point ?? ["", ""];
  view.mark(state.point, reveal);
  if (state.station === null && !state.point) {
    return panel.showText(`Pick ${map.grid ? "a place" : "a gauge"} on the map, or below, for its levels.`);
  }
  try {
    panel.showJoint(null);
    await (state.station === null ? showPoint : showStation)(isLatest, reveal);
    if (map.variables.length === 2 && isLatest()) await showCurves(isLatest);
  } catch (error) {
    if (!isLatest()) return;
    const isOfThePlace = [404, 422].includes(error.status);
    panel.showText(isOfThePlace ? error.message : "");
    if (!isOfThePlace) throw error;
  }
}

async function showPoint(isLatest) {
  const [lon, lat] = state.point;
  const found = await get(urlIn(map, "point", { lon, lat, variable: state.variable }));
  if (!isLatest()) return;
  const heading = `${Math.abs(lat)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(lon)}° ${lon < 0 ? "W" : "E"}`;
  const href = urlIn(map, "point", { lon, lat, format: "csv" });
  panel.showLevels(map, heading, found, state, { href, download: "" });
  await showForecast(state.point, isLatest);
}

async function showStation(isLatest, reveal) {
  const chosen = { station: state.station, variable: state.variable };
  const { features } = await get(urlIn(map, "stations", chosen));
  if (!isLatest()) return;
  const [{ geometry, properties }] = features;
  view.mark(geometry?.coordinates, reveal);
  gaugeAt = geometry?.coordinates;
  const href = urlIn(map, "stations", { ...chosen, format: "csv" });
  panel.showLevels(map, gaugeName(properties), properties, state, { href, download: "" });
  if (gaugeAt) await showForecast(gaugeAt, isLatest);
}

async function showForecast([lon, lat], isLatest) {
  const layers = map.layers.filter(({ name }) => FORECAST.test(name));
  if (!layers.length) return;
  const asked = layers.map(({ name }) => `&layer=${name}`).join("");
  const found = await get(urlIn(map, "point", { lon, lat }) + asked).catch((error) => {
    if (error.status !== 404) throw error; // a gauge may lie off the map
  });
  if (found && isLatest()) panel.showForecast(map, found.layers);
}

const place = () => (state.point ? { lon: state.point[0], lat: state.point[1] } : { station: state.station });

async function showCurves(isLatest) {
  const found = await get(urlIn(map, "joint/curves", place())).catch((error) => {
    if (error.status !== 404) throw error; // the levels have said why there is nothing here
  });
  const href = urlIn(map, "joint/curves", { ...place(), format: "csv" });
  if (found && isLatest()) panel.showJoint(map, found, state.period, { href, download: "" });
}

async function showPair() {
  const isLatest = latest("pair");
  const [first, second] = ["first", "second"].map((id) => typedNumber(byId(id)));
  byId("rare-pair").textContent = "";
  const found = await get(urlIn(map, "joint/periods", { ...place(), first, second }));
  if (isLatest()) panel.showPair(map, found);
}

async function showRarity() {
  const isLatest = latest("place");
  const [lon, lat] = state.point ?? gaugeAt;
  byId("rare").textContent = "";
  const value = typedNumber(byId("value"));
  const found = await get(urlIn(map, "point", { lon, lat, value, variable: state.variable }));
  if (isLatest()) panel.showRarity(map, found);
}

function on(id, kind, action) {
  byId(id).addEventListener(kind, (event) => {
    event.preventDefault();
    action(event.target);
  });
}

on("map-choice", "change", ({ value }) => act({ map: value, variable: null, view: null, point: null, station: null }, openMap));
on("layer", "change", ({ value }) => act({ layer: value }, showLayer));
on("period", "change", ({ value }) => act({ period: Number(value) }, showLayer, showPlace));
on("variable", "change", ({ value }) => act({ variable: value }, showLayer, showPlace));
on("pair", "submit", () => act({}, showPair));
on("gauges", "change", ({ checked }) => act({ gauges: checked }, showLayer));
on("caution", "change", ({ checked }) => act({ caution: checked }, showLayer));
on("gauge", "change", ({ value }) => act({ station: value || null, point: null }, () => showPlace(true)));
on("rarity", "submit", () => act({}, showRarity));
on("xyz", "focus", (input) => input.select());
on("place", "submit", () =>
  act({}, () => {
    Object.assign(state, { point: [typedNumber(byId("lon")), typedNumber(byId("lat"))], station: null });
    return showPlace(true);
  }),
);
// Leaflet focuses the map on a click too, when the keyboard's crosshair would only confuse.
addEventListener("keydown", () => document.body.classList.add("by-keyboard"));
addEventListener("pointerdown", () => document.body.classList.remove("by-keyboard"));
addEventListener("hashchange", () => act(readAddress(), openMap));

act({}, openMap, async () => view.drawOutlines(await get("static/countries.json")));
