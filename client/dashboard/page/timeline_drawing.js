// Draws the timeline: a lane for each process.

const LANE_HEIGHT = 30;
const MOST_LANES = 20;
const AXIS_HEIGHT = 22;

function plotArea() {
  const whole = byId("timeline").clientWidth;
  const left = Math.min(190, whole * 0.3);
  return { whole, left, width: Math.max(1, whole - left - 12) };
}

/** @typedef {{label: string, turns: Turn[], pids: Set<number>, end: number}} Lane */

/**
 * Each `fairlock run` is a new process, so those with one label share a lane if they do not meet.
 * @param {Turn[]} turns
 */
function packLanes(turns) {
  const byRequest = [...turns].sort((a, b) => a.request_ns - b.request_ns);
  /** @type {Lane[]} */
  const lanes = [];
  for (const own of groupBy(byRequest, (turn) => `${turn.id}:${turn.pid}`)) {
    const { label, pid, request_ns } = own[0];
    let lane = lanes.find((each) => each.label === label && each.end <= request_ns);
    if (!lane) lanes.push(lane = { label, turns: [], pids: new Set(), end: 0 });
    lane.turns.push(...own);
    lane.pids.add(pid);
    lane.end = own[own.length - 1].end;
  }
  return lanes;
}

/**
 * If there are too many, those of a finding and the most recent are kept.
 * @param {Lane[]} lanes
 */
function chooseLanes(lanes) {
  /** @param {Lane} lane */
  const priority = (lane) => (lane.turns.some((turn) => turn.marked) ? Number.MAX_VALUE : lane.end);
  return [...lanes].sort((a, b) => priority(b) - priority(a)).slice(0, MOST_LANES)
    .sort((a, b) => a.label.localeCompare(b.label, "en", { numeric: true }) || a.turns[0].pid - b.turns[0].pid);
}

/** @param {Turn} turn @param {number} y @param {(ns: number) => number} x @param {Timeline} timeline */
function drawTurn(turn, y, x, timeline) {
  const entered = turn.enter_ns || turn.end;
  /** @param {string} kind @param {number} from @param {number} to @param {number} height */
  const bar = (kind, from, to, height) => svg("rect", {
    class: kind, x: x(from), width: Math.max(2, x(to) - x(from)), y: y - height / 2, height, rx: 2,
  });
  /** @param {string} kind @param {string} sign @param {number} at */
  const mark = (kind, sign, at) => at >= timeline.end - timeline.span && at <= timeline.end
    && svg("text", { class: `mark ${kind}`, x: x(at), y: y + 5 }, sign);
  const holding = turn.enter_ns > 0 && turn.enter_ns <= timeline.end;
  return svg("g", {
    class: `turn${turn.marked ? " marked" : timeline.finding ? " dimmed" : ""}`,
    "data-turn": timeline.turns.indexOf(turn),
  },
  x(entered) - x(turn.request_ns) >= 1 && bar("wait", turn.request_ns, entered, 4),
  holding && bar(`hold ${turn.overlapped ? "faulty" : turn.mode === "shared" ? "shared" : ""}`,
    entered, turn.end, 16),
  (turn.marked || turn === timeline.inspected) && bar("outline", turn.request_ns, turn.end, 22),
  turn.overtook && !turn.overlapped && (turn.marked || !timeline.isSliced) && mark("overtake", "»", entered),
  turn.overlapped && mark("overlap", "▲", entered),
  turn.died && mark("death", "✕", turn.end));
}

/** @param {Lane} lane @param {number} index @param {ReturnType<typeof plotArea>} area */
function drawLane(lane, index, area) {
  const note = area.left < 150 ? "" : lane.pids.size > 1 ? `×${lane.pids.size}` : String(lane.turns[0].pid);
  const room = Math.floor(area.left / 7.5) - 2 - note.length;
  const name = [...visible(lane.label) || "no label"];
  const y = index * LANE_HEIGHT;
  return svg("g", { class: "lane" },
    index % 2 === 0 && svg("rect", { class: "band", x: 0, y, width: area.whole, height: LANE_HEIGHT, rx: 4 }),
    svg("text", { x: 8, y: y + 19 },
      svg("tspan", { class: "lane-name" }, name.length > room ? `${name.slice(0, room - 1).join("")}…` : name.join("")),
      ` ${note}`));
}

/** @param {number} span @param {number} height @param {ReturnType<typeof plotArea>} area */
function drawAxis(span, height, area) {
  const step = roundStep(span / Math.max(2, area.width / 130));
  return Array.from({ length: Math.floor(span / step) + 1 }, (_, index) => {
    const x = area.left + area.width * (1 - (index * step) / span);
    return svg("g", {}, svg("line", { class: "grid", x1: x, x2: x, y1: 0, y2: height }),
      svg("text", { x, y: height + 15, "text-anchor": "middle" }, index ? `−${duration(index * step)}` : "0"));
  });
}

/** @param {Timeline} timeline @param {number} hiddenLanes */
function caption(timeline, hiddenLanes) {
  const age = timeline.now - timeline.end;
  const parts = [timeline.finding ? `Paused on a finding: ${visible(timeline.finding.message)}.`
    : `${timeline.paused ? "Paused" : "Live"}. 0 is ${age > 1e6 ? `${duration(age)} before the update` : "the time of the update"}.`];
  if (timeline.checked > timeline.finished.length) {
    parts.push(`Only the latest ${count(timeline.finished.length)} of ${count(timeline.checked)} audited turns are kept for drawing.`);
  }
  if (hiddenLanes) parts.push(`${countOf(hiddenLanes, "more lane")} not shown.`);
  return parts.join(" ");
}

/** @param {Timeline} timeline */
function drawTimeline(timeline) {
  const area = plotArea();
  const turns = timeline.inView();
  const allLanes = packLanes(turns);
  const lanes = chooseLanes(allLanes);
  const height = Math.max(3, lanes.length) * LANE_HEIGHT;
  /** @param {number} ns */
  const x = (ns) => area.left + area.width * Math.min(1, Math.max(0, 1 - (timeline.end - ns) / timeline.span));
  show("pause", timeline.paused ? "Resume" : "Pause");
  show("caption", timeline.turns.length > 0 && caption(timeline, allLanes.length - lanes.length));
  if (turns.length === 0) {
    show("timeline", empty(timeline.turns.length ? "Nothing is known of this stretch. Press Fit to go back."
      : "No turns have been recorded yet."));
    return;
  }
  show("timeline", svg("svg", { class: "chart", width: area.whole, height: height + AXIS_HEIGHT, role: "img",
    "aria-label": `${countOf(turns.length, "turn")} over ${duration(timeline.span)}` },
  svg("g", {}, ...lanes.map((lane, index) => drawLane(lane, index, area))),
  svg("g", {}, ...drawAxis(timeline.span, height, area)),
  svg("g", {}, ...lanes.flatMap((lane, index) =>
    lane.turns.map((turn) => drawTurn(turn, (index + 0.5) * LANE_HEIGHT, x, timeline))))));
}

/** @param {Turn} turn */
function describeTurn(turn) {
  const entered = turn.enter_ns || turn.end;
  return [
    nameOf(turn),
    `ID ${turn.id}, pid ${turn.pid}, ${turn.mode}`,
    turn.keys?.length && `Keys: ${nameKeys(turn.keys)}`,
    `${turn.enter_ns ? "Waited" : "Waiting for"} ${duration(entered - turn.request_ns)}`,
    turn.enter_ns && `${turn.exit_ns ? "Held" : "Holding for"} ${duration(turn.end - entered)}`,
    turn.overlapped && "Entered while the lock had no room",
    turn.overtook && "Overtook an earlier request",
    turn.died && "Died holding the lock",
  ].filter(Boolean).join("\n");
}

/** @param {Timeline} timeline @param {Element | null} drawn a turn's element @param {number} [pointerX] */
function showTooltip(timeline, drawn, pointerX) {
  const tooltip = byId("tooltip");
  const turn = drawn && timeline.turns[Number(drawn.getAttribute("data-turn"))];
  tooltip.hidden = !turn;
  if (!drawn || !turn) return;
  const card = byId("timeline-card").getBoundingClientRect();
  const box = drawn.getBoundingClientRect();
  show("tooltip", describeTurn(turn));
  tooltip.style.left = `${Math.max(0, Math.min((pointerX ?? box.left) - card.left, card.width - 260))}px`;
  tooltip.style.top = `${box.bottom - card.top + 10}px`;
}
