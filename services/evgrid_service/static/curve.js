// The return-level curve, with its band and any observed extremes.

import { figure, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [390, 215, 46, 14, 20, 36];

export function roundTicks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.floor(high / step) + 1];
  return Array.from({ length: last - first + 1 }, (_, i) => +((first + i) * step).toPrecision(10));
}

export function curve(allLevels, observations, units) {
  const levels = allLevels.filter((level) => level.return_level !== null);
  if (!levels.length) return null;
  const bounded = levels.filter((level) => level.lower !== null && level.upper !== null);
  const shortest = Math.min(levels[0].return_period, 2);
  const observed = observations.filter((event) => event.return_period >= shortest);
  const logs = [...levels, ...observed].map((each) => Math.log(each.return_period));
  const [first, last] = [Math.min(...logs) - 0.1, Math.max(...logs) + 0.1];
  const values = [
    ...levels.map((level) => level.return_level),
    ...bounded.flatMap((level) => [level.lower, level.upper]),
    ...observed.map((event) => event.value),
  ];
  const ticks = roundTicks(Math.min(...values), Math.max(...values));
  const [floor, right] = [HEIGHT - BOTTOM, WIDTH - RIGHT];
  const x = (each) => LEFT + ((Math.log(each.return_period) - first) / (last - first)) * (right - LEFT);
  const y = (value) => floor - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (floor - TOP);
  const along = (rows, key) => rows.map((row) => `${x(row)},${y(row[key])}`).join(" ");
  const dot = (kind, r, each, value, text) =>
    svg("circle", { class: kind, cx: x(each), cy: y(value), r }, svg("title", {}, text));

  const marks = ticks.flatMap((tick) => [
    svg("line", { class: "rule", x1: LEFT, x2: right, y1: y(tick), y2: y(tick) }),
    svg("text", { class: "end", x: LEFT - 5, y: y(tick) + 4 }, tick),
  ]);
  let labelled = -Infinity;
  for (const level of levels) {
    if (x(level) - labelled < 30) continue;
    labelled = x(level);
    marks.push(
      svg("line", { class: "rule", x1: labelled, x2: labelled, y1: TOP, y2: floor }),
      svg("text", { x: labelled, y: floor + 15 }, level.return_period),
    );
  }
  const outline = `${along(bounded, "lower")} ${along([...bounded].reverse(), "upper")}`;
  const label = "Return levels and their bounds, by return period. The table gives the figures.";
  return svg(
    "svg",
    { class: "curve", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    ...marks,
    svg("text", { class: "start", x: 4, y: 11 }, units),
    observed.length > 0 && svg("text", { class: "end", x: right, y: 11 }, "● observed"),
    svg("text", { x: (LEFT + right) / 2, y: HEIGHT - 4 }, "Return period (years)"),
    svg("polygon", { class: bounded.length > 1 ? "band" : "range", points: outline }),
    svg("polyline", { class: "line", points: along(levels, "return_level") }),
    ...levels.map((level) => dot("estimate", 2.5, level, level.return_level, figure(level.return_level))),
    ...observed.map((event) => dot("observed", 2.5, event, event.value, `${event.time}: ${event.value}`)),
  );
}
