// Two variables together: the joint curves of one period, over the observed events.

import { roundTicks } from "./curve.js";
import { figure, html, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [390, 290, 46, 14, 22, 36];
const NAMES = { or: "Either (OR)", and: "Both (AND)" };
const labelled = ({ name, units }) => `${name} (${units})`;

function chart({ variables, threshold, observed }, curves) {
  const events = observed.map((pair) => pair.map((value, side) => value ?? threshold[side]));
  const seen = [...events, ...curves.map((curve) => curve.design_point)];
  const [across, up] = [0, 1].map((side) => {
    const values = seen.map((pair) => pair[side]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return roundTicks(low, high + 0.15 * (high - low));
  });
  const share = (ticks, value) => (value - ticks[0]) / (ticks.at(-1) - ticks[0]);
  const [floor, right] = [HEIGHT - BOTTOM, WIDTH - RIGHT];
  const x = (value) => LEFT + share(across, value) * (right - LEFT);
  const y = (value) => floor - share(up, value) * (floor - TOP);
  const along = (pairs) =>
    pairs.filter((pair) => !pair.includes(null)).map(([a, b]) => `${x(a)},${y(b)}`).join(" ");
  const dot = (kind, r, [a, b]) =>
    svg("circle", { class: kind, cx: x(a), cy: y(b), r }, svg("title", {}, `${figure(a)}, ${figure(b)}`));
  const frame = { x: LEFT, y: TOP, width: right - LEFT, height: floor - TOP };
  const label = "Joint curves over the observed events. The table gives their design points.";
  return svg(
    "svg",
    { class: "curve joint", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    ...up.flatMap((tick) => [
      svg("line", { class: "rule", x1: LEFT, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { class: "end", x: LEFT - 5, y: y(tick) + 4 }, tick),
    ]),
    ...across.flatMap((tick) => [
      svg("line", { class: "rule", x1: x(tick), x2: x(tick), y1: TOP, y2: floor }),
      svg("text", { x: x(tick), y: floor + 15 }, tick),
    ]),
    svg("text", { class: "start", x: 4, y: 11 }, labelled(variables[1])),
    svg("text", { class: "end", x: right, y: 11 }, "● observed"),
    svg("text", { x: (LEFT + right) / 2, y: HEIGHT - 4 }, labelled(variables[0])),
    ...events.map((pair, i) => dot(observed[i].includes(null) ? "calm" : "observed", 2, pair)),
    // A nested picture clips what runs out of view.
    svg(
      "svg",
      { ...frame, viewBox: Object.values(frame).join(" ") },
      ...curves.flatMap(({ curve, points, lower, upper, design_point: design }) => [
        ...[lower, upper].map((bound) => svg("polyline", { class: `bound ${curve}`, points: along(bound) })),
        svg("polyline", { class: `line ${curve}`, points: along(points) }),
        dot(`design ${curve}`, 4.5, design),
      ]),
    ),
  );
}

/** `found` is the answer for the curves at a place. */
export function jointParts(found, period, percent, download) {
  const curves = found.curves.filter((curve) => curve.return_period === period);
  const heads = ["Design point", ...found.variables.map(labelled)];
  const caption =
    `Every pair on a curve has that period, and the design point is the likeliest. Dashes are ${percent} ` +
    `bounds.${found.threshold ? " In grey storms, one variable stayed under its threshold." : ""}`;
  const row = ({ curve, design_point: design }) =>
    html(
      "tr",
      {},
      html("th", { scope: "row", class: curve }, NAMES[curve]),
      ...design.map((value) => html("td", {}, figure(value))),
    );
  const table = html(
    "table",
    {},
    html("caption", { class: "note" }, caption),
    html("thead", {}, html("tr", {}, ...heads.map((name) => html("th", { scope: "col" }, name)))),
    html("tbody", {}, ...curves.map(row)),
  );
  return [
    html("h2", {}, `Together, once in ${period} years`),
    found.reason && html("p", { class: "doubt" }, found.reason),
    found.observed.length > 0 && chart(found, curves),
    ...(curves.length ? [table, html("a", download, "Download the curves (CSV)")] : []),
  ].filter(Boolean);
}

export function pairText(found, percent) {
  const [either, both] = ["or", "and"].map((kind) => found.events.find(({ event }) => event === kind));
  if (both.status === "under_threshold") return "A value is under its threshold, where the model says nothing.";
  if (both.probability === null) return found.reason;
  const years = (row, key) => (row.unbounded.includes(key) ? "over ten million" : figure(row[key]));
  const told = (row) => `${years(row, "return_period")} years (${years(row, "lower")} to ${years(row, "upper")})`;
  return `Both are exceeded together once in ${told(both)}, and either once in ${told(either)}, with ${percent} bounds.`;
}
