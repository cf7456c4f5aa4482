// The connection, the choice of view, and the user's input.

const RETRY_MS = 1000;
const SILENCE_MS = 8000;

let timeline = new Timeline();
let historyView = new HistoryView();
/** @type {Update | null} */
let latest = null;
/** @type {EventSource | null} */
let source = null;
let reconnectTimer = 0;

const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));

function pageToken() {
  return new URLSearchParams(location.search).get("token") ?? "";
}

function chosenKey() {
  return /^#([0-9a-f]{2}){1,1024}$/.test(location.hash) ? location.hash.slice(1) : "";
}

function render() {
  byId("overview").hidden = !latest || chosenKey() !== "";
  byId("detail").hidden = !latest || chosenKey() === "";
  if (!latest) return;
  if (chosenKey()) showDetail(latest, timeline);
  else showOverview(latest);
  if (chosenKey()) historyView.update(latest.detail?.row.name_key ?? chosenKey(), latest.detail?.row.last_run ?? null);
  const trouble = latest.totals.trouble ? `(${latest.totals.trouble}) ` : "";
  document.title = `${trouble}${latest.detail ? `${visible(latest.detail.row.name)} · ` : ""}fairlock`;
}

/** @param {number} severity @param {string} state @param {Child[]} explanation */
function showConnection(severity, state, ...explanation) {
  document.body.classList.toggle("stale", severity > 0);
  show("connection", badge(severity, state));
  show("notice", severity > 0 && html("p", { class: `banner severity-${severity}` }, ...explanation,
    latest && " What follows is from before."));
}

/** @param {number} delay */
function reconnectAfter(delay) {
  clearTimeout(reconnectTimer);
  reconnectTimer = setTimeout(() => {
    showConnection(3, "Disconnected", "The dashboard does not answer; trying again. ",
      "If it was restarted with a new token, open the URL that it printed.");
    connect();
  }, delay);
}

/** @param {Update | NoDaemon} update */
function receive(update) {
  reconnectAfter(SILENCE_MS);
  show("namespace", `namespace ${update.namespace}`);
  if (update.daemon) {
    latest = update;
    showConnection(0, "Live");
    render();
  } else {
    showConnection(2, "No daemon", "No daemon answers. Locks still work, but nothing audits them. Start ",
      html("code", {}, `fairlockd --namespace ${update.namespace}`), " and this page will reconnect.");
  }
}

function connect() {
  source?.close();
  source = new EventSource(`events?${new URLSearchParams({
    token: pageToken(), lock: chosenKey(), filter: filterBox.value,
  })}`);
  source.onmessage = (event) => receive(JSON.parse(event.data));
  source.onerror = () => reconnectAfter(RETRY_MS);
  reconnectAfter(SILENCE_MS);
}

/** @type {Record<string, () => void>} */
const COMMANDS = {
  pause: () => timeline.togglePause(),
  earlier: () => timeline.pan(-0.25),
  later: () => timeline.pan(0.25),
  in: () => timeline.zoom(0.5, 0.5),
  out: () => timeline.zoom(2, 0.5),
  fit: () => timeline.fit(),
  previous: () => timeline.inspectNext(-1),
  next: () => timeline.inspectNext(1),
};

/** @type {Record<string, string>} */
const KEYS = {
  " ": "pause", ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", 0: "fit",
  Escape: "fit", ArrowUp: "previous", ArrowDown: "next",
};

/** @param {string} command */
function obey(command) {
  COMMANDS[command]();
  render();
  const index = timeline.inspected ? timeline.turns.indexOf(timeline.inspected) : -1;
  showTooltip(timeline, document.querySelector(`[data-turn="${index}"]`));
}

/** @param {Event} event @param {string} selector */
function closest(event, selector) {
  return event.target instanceof Element ? event.target.closest(selector) : null;
}

function listenToTimeline() {
  const area = byId("timeline");
  byId("timeline-card").addEventListener("click", (event) => {
    const command = closest(event, "[data-command]")?.getAttribute("data-command");
    if (command) obey(command);
  });
  area.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    obey(KEYS[event.key]);
  });
  area.addEventListener("pointermove", (event) => {
    if (event.buttons === 1 && event.movementX) {
      timeline.pan(-event.movementX / plotArea().width);
      drawTimeline(timeline);
    }
    showTooltip(timeline, closest(event, "[data-turn]"), event.clientX);
  });
  area.addEventListener("pointerleave", () => showTooltip(timeline, null));
  area.addEventListener("blur", () => showTooltip(timeline, null));
  // The plain wheel scrolls the page until the timeline has been clicked or tabbed to.
  area.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && document.activeElement !== area) return;
    event.preventDefault();
    const { left, width } = plotArea();
    timeline.zoom(event.deltaY > 0 ? 1.25 : 0.8, (event.clientX - area.getBoundingClientRect().left - left) / width);
    drawTimeline(timeline);
  }, { passive: false });
  byId("findings").addEventListener("click", (event) => {
    const key = closest(event, ".finding")?.getAttribute("data-key");
    const finding = latest?.detail?.lock.audit.recent_findings.find((each) => findingKey(each) === key);
    if (!finding) return;
    timeline.showFinding(finding);
    render();
    byId("timeline-card").scrollIntoView({ block: "nearest" });
  });
}

function listenToTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    const theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
    document.documentElement.dataset.theme = theme;
    show("theme", theme === "dark" ? "Light theme" : "Dark theme");
  };
  byId("theme").addEventListener("click", () => {
    localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}

addEventListener("hashchange", () => {
  timeline = new Timeline();
  historyView.fetches++; // drops an answer that is on its way
  historyView = new HistoryView();
  historyView.draw();
  latest = null;
  render();
  connect();
});
addEventListener("resize", () => {
  render();
  historyView.draw();
});
filterBox.addEventListener("input", connect);
listenToTimeline();
listenToHistory(() => historyView);
listenToTheme();
connect();
