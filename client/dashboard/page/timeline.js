// What the timeline knows and shows, and how the user moves about in it.

/** @typedef {Interval & {label: string, end: number, marked?: boolean}} Turn */

const MOST_TURNS = 1200;
const TURNS_IN_VIEW = 40;
const SHORTEST_SPAN_NS = 200;
const LONGEST_SPAN_NS = 864e11;

/** @param {Interval} interval */
function turnKey(interval) {
  return `${interval.id}:${interval.request_ns}`;
}

class Timeline {
  /**
   * Finished turns, with no gap among them.
   * @type {Turn[]}
   */
  finished = [];
  checked = 0;
  /**
   * What is on show. It stands still during a pause.
   * @type {Turn[]}
   */
  turns = [];
  now = 0;
  /** The right edge, and the width, in nanoseconds. */
  end = 0;
  span = 1e9;
  /** Overtaking within a slice is then in order. */
  isSliced = false;
  zoomed = false;
  paused = false;
  /** @type {Finding | null} */
  finding = null;
  /** @type {Turn | null} */
  inspected = null;

  /** @param {LockStatus} lock @param {Row} row @param {number} now */
  update(lock, row, now) {
    this.remember(lock.audit);
    this.isSliced = lock.algorithm === "sliced";
    if (this.paused) return;
    // On a busy lock the queue has turned over many times since the last turn that was checked.
    const busy = row.rate > 500 && this.finished.length > 0 && now - this.lastExit() < 1e9;
    const live = busy ? [] : [...lock.holders.filter((each) => !each.outside).map((each) => liveTurn(each, now, true)),
      ...lock.waiters.map((each) => liveTurn(each, now, false))];
    this.turns = [...this.finished, ...live];
    this.now = now;
    this.end = live.length || row.rate && !busy ? now : this.lastExit();
    if (!this.zoomed) this.span = this.spanOfLatest();
  }

  /** @param {Audit} audit */
  remember(audit) {
    const added = audit.intervals - this.checked;
    if (added < 0 || added > audit.window.length) this.finished = [];
    const known = new Set(this.finished.map(turnKey));
    const labels = new Map(audit.processes.map((each) => [`${each.id}:${each.pid}`, each.label]));
    for (const interval of audit.window) {
      const label = labels.get(`${interval.id}:${interval.pid}`) ?? "";
      if (!known.has(turnKey(interval))) this.finished.push({ ...interval, label, end: interval.exit_ns });
    }
    this.finished = this.finished.slice(-MOST_TURNS);
    this.checked = audit.intervals;
  }

  lastExit() {
    return Math.max(0, ...this.finished.map((turn) => turn.end));
  }

  spanOfLatest() {
    const starts = [...this.finished.slice(-TURNS_IN_VIEW), ...this.turns.slice(this.finished.length)]
      .map((turn) => turn.enter_ns || turn.request_ns);
    return Math.max(SHORTEST_SPAN_NS, 1.08 * (this.end - Math.min(this.end, ...starts)));
  }

  /** @param {Finding} finding */
  showFinding(finding) {
    const finished = new Map(this.finished.map((turn) => [turnKey(turn), turn]));
    const marked = finding.processes
      .filter((each) => each.lock === finding.lock && each.interval.request_ns)
      .map(({ interval, label }) => ({
        ...(finished.get(turnKey(interval)) ?? { ...interval, end: interval.exit_ns || finding.time_ns }),
        label, marked: true,
      }));
    const keys = new Set(marked.map(turnKey));
    this.turns = [...this.finished.filter((turn) => !keys.has(turnKey(turn))), ...marked];
    this.finding = finding;
    this.paused = true;
    this.inspected = null;
    if (marked.length === 0) return;
    const aboutHolds = ["overlap", "owner_died", "long_hold"].includes(finding.kind);
    const from = Math.min(...marked.map((turn) => (aboutHolds && turn.enter_ns) || turn.request_ns));
    const to = Math.max(...marked.map((turn) => turn.end));
    this.span = Math.max(SHORTEST_SPAN_NS, 1.6 * (to - from));
    this.end = (from + to + this.span) / 2;
  }

  /** @param {number} factor @param {number} anchor where, from 0 to 1, the view stands still */
  zoom(factor, anchor) {
    const span = Math.min(LONGEST_SPAN_NS, Math.max(SHORTEST_SPAN_NS, this.span * factor));
    if (this.paused) this.end += (span - this.span) * (1 - anchor);
    this.span = span;
    this.zoomed = true;
  }

  /** @param {number} widths */
  pan(widths) {
    this.paused = true;
    this.end += widths * this.span;
  }

  togglePause() {
    this.paused = !this.paused;
    this.finding = this.inspected = null;
  }

  fit() {
    this.paused = this.zoomed = false;
    this.finding = this.inspected = null;
  }

  inView() {
    return this.turns.filter((turn) => turn.end >= this.end - this.span && turn.request_ns <= this.end);
  }

  /** @param {number} step */
  inspectNext(step) {
    const turns = this.inView().sort((a, b) => (a.enter_ns || a.end) - (b.enter_ns || b.end));
    const index = this.inspected ? turns.indexOf(this.inspected) + step : Math.min(step, 0);
    this.paused = true;
    this.inspected = turns[(index + turns.length) % turns.length] ?? null;
  }
}

/** @param {Member} member @param {number} now @param {boolean} holding @returns {Turn} */
function liveTurn({ id, pid, label, mode, keys, held_ns, waited_ns }, now, holding) {
  return {
    id, pid, label, mode, keys, request_ns: now - held_ns - waited_ns,
    enter_ns: holding ? now - held_ns : 0, exit_ns: 0, end: now,
  };
}
