// Draws a stretch of the history against the clock: a lane for each label, and how long each took.

const PAST_LANE_HEIGHT = 34;
const MOST_PAST_LANES = 6;
const DURATIONS_HEIGHT = 96;
const MINUTE_MS = 60000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080].map((each) => each * MINUTE_MS);
const DURATION_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

/** @typedef {{since: number, until: number, left: number, width: number, x: (ms: number) => number}} Scale */

/** @param {number} since @param {number} until @returns {Scale} */
function clockScale(since, until) {
  const left = 56;
  const width = Math.max(1, byId("past-chart").clientWidth - left - 10);
  return { since, until, left, width, x: (ms) => left + width * Math.min(1, Math.max(0, (ms - since) / (until - since))) };
}

/**
 * Counted from local midnight, so that a change of the clocks does not shift them.
 * @param {Scale} scale
 */
function clockTicks({ since, until, width }) {
  const step = CLOCK_STEPS.find((each) => (width * each) / (until - since) >= 64) ?? 14 * DAY_MS;
  const start = new Date(since);
  const ticks = [];
  for (let minutes = 0, tick = 0; tick <= until; minutes += step / MINUTE_MS) {
    tick = new Date(start.getFullYear(), start.getMonth(), start.getDate(), 0, minutes).getTime();
    if (tick >= since && tick <= until) ticks.push(tick);
  }
  return ticks;
}

/** @param {Scale} scale @param {number} height */
function drawClockAxis(scale, height) {
  return clockTicks(scale).map((tick) => {
    const isDay = new Date(tick).getHours() + new Date(tick).getMinutes() === 0;
    const x = scale.x(tick);
    return svg("g", {}, svg("line", { class: "grid", x1: x, x2: x, y1: 0, y2: height }),
      svg("text", { x, y: height + 15, "text-anchor": x > scale.left + scale.width - 20 ? "end" : "middle", class: isDay ? "day" : "" },
        clock(tick, isDay ? { month: "short", day: "numeric" } : { hour: "2-digit", minute: "2-digit" })));
  });
}

/** @param {PastTurn} turn */
function tellOf(turn) {
  return svg("title", {}, `${nameOf(turn)}\n${dateAndTime(turn.requested)}: ${outcomeOf(turn)}\n`,
    `waited ${duration(turn.wait_ns)}${turn.hold_ns === null ? "" : `, held ${duration(turn.hold_ns)}`}`);
}

/** @param {PastTurn} turn @param {number} y @param {Scale} scale */
function drawPastTurn(turn, y, { x }) {
  const asked = x(Date.parse(turn.requested));
  const ended = x(Date.parse(turn.ended ?? turn.entered ?? turn.requested));
  const entered = turn.entered ? x(Date.parse(turn.entered)) : ended;
  const failed = severityOf(turn) === 3;
  return svg("g", { class: "past" }, tellOf(turn),
    entered - asked >= 1 && svg("rect", { class: "wait", x: asked, width: entered - asked, y: y - 2, height: 4 }),
    turn.entered && svg("rect", { class: `hold${failed ? " faulty" : ""}`, x: entered, width: Math.max(1.5, ended - entered), y: y - 7, height: 14 }),
    turn.outcome !== "ok" && svg("text", { class: `mark ${failed ? "death" : "overtake"}`, x: ended, y: y + 5 }, failed ? "✕" : "○"));
}

/**
 * Those that gave up go on top, since they lie within the hold that turned them away.
 * @param {PastTurn} turn
 */
function layerOf(turn) {
  return turn.entered ? severityOf(turn) : 4;
}

/** @typedef {{name: string, draw: (y: number) => Element[]}} PastLane */

/** @param {Past} past @param {Scale} scale @returns {PastLane[]} */
function pastLanes({ turns, minutes, step, findings }, scale) {
  const groups = groupBy(turns, (turn) => turn.label).sort((a, b) => b.length - a.length);
  const rest = groups.length > MOST_PAST_LANES ? groups.splice(MOST_PAST_LANES - 1).flat() : [];
  /** @param {string} name @param {PastTurn[]} own @returns {PastLane} */
  const lane = (name, own) => ({ name, draw: (y) => [...own].sort((a, b) => layerOf(a) - layerOf(b)).map((turn) => drawPastTurn(turn, y, scale)) });
  const lanes = groups.map((own) => lane(visible(own[0].label) || "no label", own));
  if (rest.length) lanes.push(lane("others", rest));
  const busiest = Math.max(1, ...minutes.map((each) => each.turns));
  /** @param {PastMinutes} each @param {number} y */
  const column = (each, y) => {
    const x = scale.x(Date.parse(each.began));
    const height = 1 + (13 * each.turns) / busiest;
    return svg("rect", { class: "hold", x, width: Math.max(1.5, scale.x(Date.parse(each.began) + step * MINUTE_MS) - x), y: y + 7 - height, height },
      svg("title", {}, `${dateAndTime(each.began)}: ${countOf(each.turns, "turn")}, ${count(each.busy + each.timed_out + each.cancelled)} gave up\n`,
        `longest wait ${duration(each.longest_wait_ns)}, longest hold ${duration(each.longest_hold_ns)}`));
  };
  if (minutes.length) lanes.push({ name: "library turns of under a second", draw: (y) => minutes.map((each) => column(each, y)) });
  if (findings.length) {
    lanes.push({ name: "findings", draw: (y) => findings.map((each) => svg("text", { class: "mark death", x: scale.x(Date.parse(each.time)), y: y + 5 },
      "▲", svg("title", {}, `${dateAndTime(each.time)}: ${visible(each.message)}`))) });
  }
  return lanes;
}

/**
 * A column for each turn: its hold, with its wait on top. The odd very long one is cut, lest it flatten the rest.
 * @param {PastTurn[]} turns @param {Scale} scale @param {number} top
 */
function drawDurations(turns, scale, top) {
  const lengths = turns.map((turn) => turn.wait_ns + (turn.hold_ns ?? 0)).sort((a, b) => b - a);
  const highest = Math.max(1, Math.min(lengths[0], 2 * lengths[Math.floor(lengths.length / 50)]));
  const step = highest < 2e9 ? roundStep(highest / 2) : 1e9 * (DURATION_STEPS_S.find((each) => each * 2e9 >= highest) ?? roundStep(highest / 2e9));
  const bottom = top + DURATIONS_HEIGHT;
  /** @param {number} ns */
  const y = (ns) => bottom - ((DURATIONS_HEIGHT - 24) * Math.min(ns, 2 * step)) / (2 * step);
  return [svg("text", { class: "lane-name", x: scale.left, y: top + 14 }, "How long each held, and waited"),
    ...[0, step, 2 * step].map((ns) => svg("g", {},
      svg("line", { class: "grid", x1: scale.left, x2: scale.left + scale.width, y1: y(ns), y2: y(ns) }),
      svg("text", { x: scale.left - 6, y: y(ns) + 4, "text-anchor": "end" }, ns ? duration(ns).replace(/ 0 (s|min)$/, "") : "0"))),
    ...turns.map((turn) => {
      const x = scale.x(Date.parse(turn.requested)) - 1;
      const held = y(turn.hold_ns ?? 0);
      const all = y(turn.wait_ns + (turn.hold_ns ?? 0));
      return svg("g", {}, tellOf(turn), svg("rect", { class: "wait", x, width: 2, y: all, height: held - all }),
        svg("rect", { class: `hold${turn.outcome === "ok" ? "" : " faulty"}`, x, width: 2, y: held, height: bottom - held }),
        turn.wait_ns + (turn.hold_ns ?? 0) > 2 * step && svg("text", { class: "mark", x: x + 1, y: all + 4 }, "↑"));
    })];
}

/** @param {Past} past @param {Scale} scale */
function drawPast(past, scale) {
  const lanes = pastLanes(past, scale);
  const height = lanes.length * PAST_LANE_HEIGHT + (past.turns.length ? DURATIONS_HEIGHT : 0);
  const room = Math.floor(scale.width / 6.6);
  return svg("svg", { class: "chart", width: scale.left + scale.width + 10, height: height + AXIS_HEIGHT, role: "img",
    "aria-label": `${countOf(past.turns.length, "turn")}; the table below lists them` },
  svg("g", {}, ...drawClockAxis(scale, height)),
  ...lanes.map(({ name, draw }, index) => svg("g", {},
    svg("text", { class: "lane-name", x: scale.left, y: index * PAST_LANE_HEIGHT + 12 },
      [...name].length > room ? `${[...name].slice(0, room - 1).join("")}…` : name),
    ...draw(index * PAST_LANE_HEIGHT + 24))),
  past.turns.length > 0 && svg("g", {}, ...drawDurations(past.turns, scale, lanes.length * PAST_LANE_HEIGHT)));
}
