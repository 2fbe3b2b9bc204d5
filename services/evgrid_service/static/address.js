// The view lives in the address's fragment, so that a link shows what its sender saw.

function numbers(text, count) {
  const found = (text ?? "").split(",").map((part) => (part.trim() ? Number(part) : NaN));
  return found.length === count && found.every(Number.isFinite) ? found : null;
}

export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    map: given.get("map"),
    layer: given.get("layer"),
    variable: given.get("variable"),
    period: numbers(given.get("period"), 1)?.[0] ?? null,
    gauges: given.get("gauges") !== "0",
    caution: given.get("caution") !== "0",
    view: numbers(given.get("view"), 3), // zoom, longitude, latitude
    point: numbers(given.get("point"), 2),
    station: given.get("station"),
  };
}

export function writeAddress(state) {
  const shown = Object.entries(state)
    .filter(([, value]) => value !== null && value !== true)
    .map(([key, value]) => [key, value === false ? "0" : String(value)]);
  history.replaceState(null, "", `#${new URLSearchParams(shown)}`.replaceAll("%2C", ","));
}
