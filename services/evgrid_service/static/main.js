// The page's state, and what follows from each change of it.

import { readAddress, writeAddress } from "./address.js";
import { Replaced, get, mapUrl, urlIn } from "./api.js";
import { byId, capitalised, offer, typedNumber } from "./dom.js";
import * as panel from "./panel.js";
import { View, gaugeName } from "./view.js";

const FORECAST = /^(drought_state|months_|chance_ending)/;
const state = readAddress();
let map = null;
let shown = null; // the place whose levels are in the panel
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
  const { maps, problems } = await get("maps");
  if (!maps.length) throw new Error(problems?.join(" ") ?? "No map is served yet.");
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
  forgetAnswers();
  byId("gauge").value = state.station ?? "";
  [byId("lon").value, byId("lat").value] = state.point ?? ["", ""];
  view.mark(state.point, reveal);
  if (state.station === null && !state.point) {
    return panel.showText(`Pick ${map.grid ? "a place" : "a gauge"} on the map, or below, for its levels.`);
  }
  // The last place's table and forms go at once, so that nothing is asked of it or read as the new one's.
  panel.showText(`Loading ${state.station ?? positionText(state.point)}…`);
  try {
    await (state.station === null ? showPoint : showStation)(isLatest, reveal);
    if (map.variables.length === 2 && isLatest()) await showCurves(isLatest);
  } catch (error) {
    if (!isLatest()) return;
    const isOfThePlace = [404, 422].includes(error.status);
    panel.showText(isOfThePlace ? error.message : "");
    if (!isOfThePlace) throw error;
  }
}

const positionText = ([lon, lat]) =>
  `${Math.abs(lat)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(lon)}° ${lon < 0 ? "W" : "E"}`;

async function showPoint(isLatest) {
  const [lon, lat] = state.point;
  const found = await get(urlIn(map, "point", { lon, lat, variable: state.variable }));
  if (!isLatest()) return;
  shown = { name: positionText(state.point), at: state.point, place: { lon, lat } };
  const href = urlIn(map, "point", { lon, lat, format: "csv" });
  panel.showLevels(map, shown.name, found, state, { href, download: "" });
  const layers = map.layers.filter(({ name }) => FORECAST.test(name));
  if (!layers.length) return;
  const now = await get(urlIn(map, "point", { lon, lat }) + layers.map(({ name }) => `&layer=${name}`).join(""));
  if (isLatest()) panel.showForecast(map, now.layers);
}

async function showStation(isLatest, reveal) {
  const chosen = { station: state.station, variable: state.variable };
  const { features } = await get(urlIn(map, "stations", chosen));
  if (!isLatest()) return;
  const [{ geometry, properties }] = features;
  view.mark(geometry?.coordinates, reveal);
  shown = { name: gaugeName(properties), at: geometry?.coordinates, place: { station: state.station } };
  const href = urlIn(map, "stations", { ...chosen, format: "csv" });
  panel.showLevels(map, shown.name, properties, state, { href, download: "" });
  // Its own forecast, and not its cell's, which may be a neighbour's.
  if ("drought_state" in properties.layers) panel.showForecast(map, properties.layers);
}

async function showCurves(isLatest) {
  panel.showJointLoading();
  const found = await get(urlIn(map, "joint/curves", shown.place)).catch((error) => {
    if (error.status !== 404) throw error; // the levels have said why there is nothing here
  });
  if (!isLatest()) return;
  const href = urlIn(map, "joint/curves", { ...shown.place, format: "csv" });
  panel.showJoint(found ? map : null, found, state.period, { href, download: "" });
}

/** Empty these outputs, and drop any answer that is on its way to them. */
function forgetAnswers(outputs = ["rare", "rare-pair"]) {
  for (const output of outputs) {
    latest(output);
    byId(output).textContent = "";
  }
}

/** `question` reads the form and gives an address; `tell` puts the answer into words. */
async function ask(output, question, tell) {
  forgetAnswers([output]);
  const [isLatest, address] = [latest(output), question()];
  byId(output).textContent = "Loading…";
  try {
    const found = await get(address);
    if (isLatest()) byId(output).textContent = `At ${shown.name}: ${tell(found)}`;
  } catch (error) {
    if (!isLatest()) return;
    byId(output).textContent = "";
    throw error;
  }
}

function showPair() {
  const question = () => {
    const [first, second] = ["first", "second"].map((id) => typedNumber(byId(id)));
    return urlIn(map, "joint/periods", { ...shown.place, first, second });
  };
  return ask("rare-pair", question, (found) => panel.pairAnswer(map, found));
}

function showRarity() {
  const [[lon, lat], { variable }] = [shown.at, state];
  const question = () => urlIn(map, "point", { lon, lat, value: typedNumber(byId("value")), variable });
  return ask("rare", question, (found) => panel.rarityAnswer(map, found, variable));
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
on("rarity", "input", () => forgetAnswers(["rare"]));
on("pair", "input", () => forgetAnswers(["rare-pair"]));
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
