// All text goes in as text, never as markup: names and warnings come from users' files.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** `options` are pairs of a value and its text. */
export function offer(select, options, chosen) {
  select.replaceChildren();
  for (const [value, text] of options) select.add(new Option(text, value));
  select.value = chosen;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Three figures, but every digit before the point; and a dash for no value. */
export function figure(value) {
  if (value === null) return "–";
  return Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3);
}

/** A typed number. A decimal comma is taken, unless it could as well mark thousands. */
export function typedNumber(input) {
  const text = input.value.trim().replace("−", "-");
  const ambiguous = !["lon", "lat"].includes(input.id) && /^-?[1-9]\d{0,2},\d{3}$/.test(text);
  const number = text && !ambiguous ? Number(text.replace(",", ".")) : NaN;
  if (Number.isFinite(number)) return number;
  throw new Error(`“${input.value}” cannot be read as one number. Write it like 1250 or -0.37.`);
}
