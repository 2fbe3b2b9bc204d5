// Addresses are relative, so the page also works under a proxy's prefix.

/** The map that the page holds has been replaced on the server. */
export class Replaced extends Error {}

export async function get(url) {
  let response;
  try {
    response = await fetch(url);
  } catch {
    throw new Error("The service does not answer. Reload the page once it is back.");
  }
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new (response.status === 409 ? Replaced : Error)(detail), {
    status: response.status,
  });
}

export const mapUrl = (id) => `maps/${encodeURIComponent(id)}`;

/** By default tied to one version, so that tiles, legend and levels always belong together. */
export function urlIn(map, path, parameters = {}) {
  const given = Object.entries({ version: map.version, ...parameters });
  const query = new URLSearchParams(given.filter(([, value]) => value !== null)).toString();
  return `${mapUrl(map.id)}/${path}${query && "?"}${query}`;
}
