// Which stretch of a lock's history is on show: fetching it, and listing its turns.

/** @type {[string, number][]} */
const SPANS = [["1 h", HOUR_MS], ["6 h", 6 * HOUR_MS], ["24 h", DAY_MS], ["7 d", 7 * DAY_MS], ["30 d", 30 * DAY_MS]];
const HISTORY_PERIOD_MS = 10000;
const ROWS_AT_A_TIME = 50;

const endingBox = /** @type {HTMLInputElement} */ (byId("ending"));
const onlyFailedBox = /** @type {HTMLInputElement} */ (byId("only-failed"));

class HistoryView {
  /** The lock's name in hexadecimal. */
  name = "";
  span = DAY_MS;
  /** The right edge in milliseconds since 1970, or 0 to follow the present. */
  until = 0;
  rows = ROWS_AT_A_TIME;
  lastRun = "";
  fetchedAt = 0;
  fetches = 0;
  /** @type {{past: Past, since: number, until: number} | null} */
  shown = null;

  /** @param {string} name @param {PastTurn | null} lastRun */
  update(name, lastRun) {
    const isStale = name !== this.name || (lastRun?.requested ?? "") !== this.lastRun
      || Date.now() - this.fetchedAt > HISTORY_PERIOD_MS;
    this.name = name;
    this.lastRun = lastRun?.requested ?? "";
    if (isStale && (!this.until || !this.shown)) this.fetch();
  }

  /** @param {number} span @param {number} until */
  look(span, until) {
    this.span = span;
    this.until = until >= Date.now() ? 0 : until;
    this.rows = ROWS_AT_A_TIME;
    this.fetch();
  }

  async fetch() {
    const number = ++this.fetches;
    this.fetchedAt = Date.now();
    const until = Math.round(this.until || Date.now() + this.span / 200);
    const since = Math.max(0, Math.round(until - this.span));
    const query = new URLSearchParams({ token: pageToken(), name: this.name, since: String(since), until: String(until) });
    if (onlyFailedBox.checked) query.set("failed", "1");
    const past = await fetch(`history?${query}`).then((reply) => reply.json()).catch(() => null);
    if (!past || number !== this.fetches) return;
    this.shown = { past, since, until };
    this.draw();
  }

  draw() {
    show("spans", ...SPANS.map(([name, span]) => html("button", { type: "button", "data-span": span, "aria-pressed": span === this.span }, name)));
    if (!this.shown) {
      for (const id of ["outcomes", "past-chart", "past-turns"]) show(id);
      return;
    }
    const { past, since, until } = this.shown;
    const edge = this.until || this.fetchedAt;
    if (document.activeElement !== endingBox) {
      endingBox.value = new Date(edge - new Date(edge).getTimezoneOffset() * MINUTE_MS).toISOString().slice(0, 16);
    }
    const isEmpty = past.turns.length + past.minutes.length + past.findings.length === 0;
    show("outcomes", ...outcomeSummary(past));
    show("past-chart", isEmpty ? empty("Nothing is recorded for this stretch.") : drawPast(past, clockScale(since, until)));
    const rows = pastRows(past);
    show("past-turns", rows.length > 0 && table(["Asked", "Outcome", "#Waited", "#Held", "Who"], rows.slice(0, this.rows)),
      rows.length > this.rows && empty(html("button", { type: "button", "data-more": "" }, `Show more of the ${count(rows.length)}`)));
  }
}

/** @param {Past} past @returns {Child[]} */
function outcomeSummary({ turns, cut, problem }) {
  return [problem && badge(2, `not whole: ${problem}`), cut && muted(`The latest ${count(turns.length)}; zoom in for the rest. `),
    ...groupBy(turns, (turn) => turn.outcome).sort((a, b) => b.length - a.length)
      .map((group) => badge(severityOf(group[0]), `${count(group.length)} ${group[0].outcome}`))];
}

/**
 * Turns and findings together, the latest first.
 * @param {Past} past
 */
function pastRows({ turns, findings }) {
  return [
    ...turns.map((turn) => ({ time: turn.requested, cells: [badge(severityOf(turn), outcomeOf(turn)), duration(turn.wait_ns),
      turn.hold_ns === null ? (turn.entered ? "unseen" : "–") : duration(turn.hold_ns),
      [nameOf(turn), muted(` ${turn.pid}${turn.mode === "shared" ? ", shared" : ""}`),
        turn.keys.length > 0 && ` [${nameKeys(turn.keys)}]`]] })),
    ...findings.map((each) => ({ time: each.time, cells: [badge(3, each.kind), "–", "–", muted(visible(each.message))] })),
  ].sort((a, b) => b.time.localeCompare(a.time)).map(({ time, cells }) => [html("time", { datetime: time }, dateAndTime(time)), ...cells]);
}

/** @param {() => HistoryView} current */
function listenToHistory(current) {
  byId("history-card").addEventListener("click", (event) => {
    const view = current();
    const span = closest(event, "[data-span]")?.getAttribute("data-span");
    const move = closest(event, "[data-move]")?.getAttribute("data-move");
    if (span) view.look(Number(span), view.until);
    if (move) view.look(view.span, Number(move) && (view.until || Date.now()) + (Number(move) * view.span) / 2);
    if (closest(event, "[data-more]")) {
      view.rows += 4 * ROWS_AT_A_TIME;
      view.draw();
    }
    if (view.shown && closest(event, "#past-chart svg")) {
      const { since, until, left, width } = clockScale(view.shown.since, view.shown.until);
      const clicked = since + ((until - since) * (event.clientX - byId("past-chart").getBoundingClientRect().left - left)) / width;
      const closer = [...SPANS].reverse().find(([, each]) => each < view.span)?.[1] ?? Math.max(MINUTE_MS, view.span / 6);
      view.look(closer, clicked + closer / 2);
    }
  });
  endingBox.addEventListener("change", () => current().look(current().span, Date.parse(endingBox.value) || 0));
  onlyFailedBox.addEventListener("change", () => current().fetch());
}
