// The Leaflet map: outlines, tiles, hatching, gauges and the picked place.

import { html } from "./dom.js";

const L = globalThis.L;
const wrapped = (lon) => ((((lon + 180) % 360) + 360) % 360) - 180;

export class View {
  constructor(element, { onPoint, onStation, onMove, onTileError }) {
    this.map = L.map(element, { attributionControl: false, maxZoom: 18, preferCanvas: true });
    this.map.setView([20, 0], 1);
    this.map.createPane("outlines").style.zIndex = 100;
    L.control.scale({ imperial: false, position: "bottomleft" }).addTo(this.map);
    new ResizeObserver(() => this.map.invalidateSize({ pan: false })).observe(element);
    Object.assign(this, { onStation, onTileError, middle: 0, shown: {} });
    const pick = ({ lng, lat }) => onPoint([+wrapped(lng).toFixed(4), +lat.toFixed(4)]);
    this.map.on("click", (event) => pick(event.latlng));
    this.map.on("moveend", () => {
      const { lng, lat } = this.map.getCenter();
      onMove([this.map.getZoom(), +lng.toFixed(4), +lat.toFixed(4)]);
    });
    element.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target === element) pick(this.map.getCenter());
    });
  }

  /** On the same turn of the globe as the map, which may cross the antimeridian. */
  place([lon, lat]) {
    return [lat, this.middle + wrapped(lon - this.middle)];
  }

  show(name, layer) {
    this.shown[name]?.remove();
    this.shown[name] = layer ? layer.addTo(this.map) : null;
  }

  frame(bounds, view) {
    const [west, south, given, north] = bounds ?? [-180, -60, 180, 75];
    const east = given < west ? given + 360 : given;
    this.middle = (west + east) / 2;
    const beside = [innerWidth > 960 ? 50 : 0, 0]; // where the legend lies over the map
    const fit = { animate: false, maxZoom: 13, paddingBottomRight: beside };
    if (view) this.map.setView([view[2], view[1]], view[0], { animate: false });
    else this.map.fitBounds([[south, west], [north, east]], fit);
    this.drawOutlines();
  }

  drawOutlines(countries = this.countries) {
    this.countries = countries;
    if (!countries) return;
    const style = { color: "#a9b1b7", weight: 1, fillColor: "#f7f7f4", fillOpacity: 1 };
    const turns = Math.abs(this.middle) > 120 ? [0, 360 * Math.sign(this.middle)] : [0];
    const copies = turns.map((turn) => {
      const coordsToLatLng = ([lon, lat]) => L.latLng(lat, lon + turn);
      return L.geoJSON(countries, { style, coordsToLatLng, pane: "outlines", interactive: false });
    });
    this.show("outlines", L.layerGroup(copies));
  }

  drawTiles(name, url, zIndex) {
    if (url && this.shown[name]?.options.url === url) return;
    const tiles = url && L.tileLayer(url, { url, zIndex, className: name });
    this.show(name, tiles && tiles.on("tileerror", this.onTileError));
  }

  /** With `colourOf`, the gauges are the map. */
  drawGauges(features, colourOf) {
    const placed = features.filter((feature) => feature.geometry);
    const radius = colourOf ? (placed.length > 300 ? 4 : 8) : placed.length > 300 ? 2 : 3.5;
    const markers = placed.map(({ geometry, properties: gauge }) => {
      const doubtful = colourOf && gauge.status !== "ok";
      const fillColor = colourOf ? colourOf(gauge.value) : "#fff";
      const look = { radius, color: "#000", weight: doubtful ? 2 : 1, fillColor, fillOpacity: 1 };
      const options = { ...look, dashArray: doubtful ? "2 4" : null, bubblingMouseEvents: false };
      return L.circleMarker(this.place(geometry.coordinates), options)
        .bindTooltip(() => html("span", {}, gaugeName(gauge)))
        .on("click", () => this.onStation(gauge.station));
    });
    this.show("gauges", L.layerGroup(markers));
  }

  mark(position, reveal) {
    const icon = L.divIcon({ className: "picked", iconSize: [20, 20] });
    const at = position && this.place(position);
    this.show("picked", at && L.marker(at, { icon, interactive: false, keyboard: false }));
    if (at && reveal && !this.map.getBounds().contains(at)) this.map.panTo(at);
  }
}

export const gaugeName = ({ station, name }) =>
  name && name !== station ? `${name} (${station})` : station;
