// One lock: its figures, queue, findings, plots and processes.

/** @param {Row} row @param {LockStatus} lock */
function showTitle(row, lock) {
  const warning = lock.problem ? `This lock cannot be opened: ${lock.problem}.`
    : row.turned_away ? `${countOf(row.turned_away, "request")} gave up during the present hold.`
      : !lock.consistent && "A holder died, and nobody has marked the lock consistent since.";
  show("title",
    html("h1", {}, visible(lock.name), badge(row.severity, row.state),
      html("small", {}, lock.algorithm && `${lock.algorithm}, ${countOf(lock.permits, "permit")}`,
        lock.transient && (row.removed ? ", removed after use" : ", transient"))),
    warning && html("p", { class: `banner severity-${lock.problem ? 3 : 2}` }, warning));
}

/**
 * A healthy `sliced` lock overtakes on most turns, so it is judged by what it does promise.
 * @param {Row} row @param {Audit} audit
 */
function orderTile(row, audit) {
  if (row.algorithm === "sliced") {
    const excess = audit.findings.overtake;
    return tile("Fair order", !row.checked ? "–" : excess ? "Broken" : "Kept",
      excess ? `${countOf(excess, "turn")} went beyond a slice` : "no turn went beyond its slice");
  }
  return tile("Fairness", row.checked ? audit.fairness.toFixed(3) : "–",
    audit.max_overtaken ? `one was overtaken ${countOf(audit.max_overtaken, "time")}` : "no waiter was overtaken");
}

/** @param {Row} row @param {Audit} audit */
function showFigures(row, audit) {
  /** @param {string} name @param {Distribution} spread */
  const spreadTile = (name, spread) => (row.checked
    ? tile(name, duration(spread.p50_ns), `p99 ${duration(spread.p99_ns)}, max ${duration(spread.max_ns)}`)
    : tile(name, "–", "nothing audited"));
  show("figures",
    tile("Turns a second", count(row.rate), `${count(row.holders)} holding, ${count(row.waiters)} waiting`),
    spreadTile("Median wait", audit.wait),
    spreadTile("Median hold", audit.hold),
    orderTile(row, audit),
    tile("Audit coverage", coverage(row), `${count(row.checked)} audited, ${count(row.unchecked)} unaudited`));
}

/** @param {Member} member */
function keptFor(member) {
  if (member.min_hold_left_ns) return `; its job has ended, and --min-hold keeps it for ${duration(member.min_hold_left_ns)}`;
  const names = member.remaining.map((each) => `${each.name} ${each.pid}`.trim()).join(", ");
  const more = member.remaining_count - member.remaining.length;
  return names && `; kept for ${names}${more > 0 ? ` and ${count(more)} more` : ""}`;
}

/** @param {Member} member */
function permitsOf({ permit_numbers, take }) {
  return permit_numbers.join(", ") || (take > 1 ? `wants ${take}` : "–");
}

/** @param {LockStatus} lock */
function showQueue(lock) {
  const hasKeys = lock.algorithm === "keyed";
  /** @param {Member} member @param {string} place @param {number} ns */
  const row = (member, place, ns) => [
    [place, member.stopped && " ", member.stopped && badge(2, "stopped")],
    [nameOf(member), muted(` ${member.pid}${keptFor(member)}`)],
    ...(hasKeys ? [nameKeys(member.keys)] : []),
    lock.permits > 1 ? permitsOf(member) : member.mode,
    member.rank ? count(member.rank) : "–", ns ? duration(ns) : "–",
  ];
  const rows = [...lock.holders.map((each) => row(each, each.outside ? "● holding, outside" : "● holding", each.held_ns)),
    ...lock.waiters.map((each, index) => row(each, each.passed ? "○ passed" : `○ waiting ${index + 1}`, each.waited_ns))];
  const more = lock.holder_count + lock.waiter_count - rows.length;
  show("queue",
    rows.length ? table(["Place", "Process", ...(hasKeys ? ["Keys"] : []), lock.permits > 1 ? "Permit" : "Mode",
      lock.rank_name === "level" ? "#Level" : "#Ticket", "#For"], rows)
      : empty("Nobody holds this lock or waits for it."),
    more > 0 && empty(`and ${count(more)} more`));
}

/** @param {Finding} finding */
function findingKey(finding) {
  return `${finding.kind}:${finding.time_ns}`;
}

/** @param {Row} row @param {Finding[]} findings @param {Finding | null} chosen */
function showFindings(row, findings, chosen) {
  if (findings.length === 0) {
    const unchecked = row.unchecked ? ` Nothing is known of ${countOf(row.unchecked, "other turn")}.` : "";
    show("findings", empty(row.severity >= 2 && !row.findings.startsWith("no") ? row.findings
      : row.checked ? `None in the ${countOf(row.checked, "turn")} audited.${unchecked}`
        : "No turn has been audited, so nothing can be said."));
    return;
  }
  show("findings", html("p", { class: "summary muted" }, `In all: ${row.findings}. Choose one to see it on the timeline.`),
    ...[...findings].reverse().map((finding) => html("button", {
      type: "button", class: "finding", "data-key": findingKey(finding),
      "aria-pressed": chosen !== null && findingKey(chosen) === findingKey(finding),
    },
    badge(["owner_died", "long_hold", "starvation", "bypassed"].includes(finding.kind) ? 2 : 3, finding.kind),
    html("time", { datetime: finding.time }, new Date(finding.time).toLocaleTimeString()),
    html("span", { class: "message" }, visible(finding.message)))));
}

/** @param {Sample[]} history */
function showPlots(history) {
  showPlot("rate-plot", [{ name: "last second", values: history.map((each) => each.rate) }], count);
  showPlot("wait-plot", [
    { name: "median", values: history.map((each) => (each.rate ? each.wait_p50_ns : null)) },
    { name: "p99", values: history.map((each) => (each.rate ? each.wait_p99_ns : null)) },
  ], duration);
}

/**
 * @param {Process[]} group one process, or several that took one turn each
 * @param {number} all @param {boolean} hasFairness
 */
function shareRow(group, all, hasFairness) {
  const turns = group.reduce((sum, each) => sum + each.acquisitions, 0);
  /** @param {(process: Process) => number} figure @param {number} fraction */
  const ranked = (figure, fraction) => group.map(figure).sort((a, b) => a - b)[Math.ceil(fraction * group.length) - 1];
  return [
    [nameOf(group[0]), muted(group.length > 1 ? ` ×${group.length}` : ` ${group[0].pid}`)],
    [html("progress", { max: all, value: turns, "aria-hidden": true }), `${((100 * turns) / all).toFixed(1)}%`],
    count(turns),
    duration(ranked((each) => each.wait.p50_ns, 0.5)),
    duration(ranked((each) => each.wait.p99_ns, 0.99)),
    duration(ranked((each) => each.hold.p50_ns, 0.5)),
    count(ranked((each) => each.max_overtaken, 1)),
    ...(hasFairness ? [(group.reduce((sum, each) => sum + each.fairness, 0) / group.length).toFixed(3)] : []),
  ];
}

/** @param {LockStatus} lock */
function showShares({ algorithm, audit: { processes, intervals } }) {
  const hasFairness = algorithm !== "sliced";
  const listed = processes.reduce((sum, each) => sum + each.acquisitions, 0);
  const byName = [...processes].sort((a, b) => a.label.localeCompare(b.label, "en", { numeric: true }) || a.pid - b.pid);
  const groups = groupBy(byName, (each) => (each.acquisitions === 1 ? `:${each.label}` : `${each.id}:${each.pid}`));
  show("shares",
    listed < intervals && html("p", { class: "summary muted" },
      `Among ${count(processes.length)} recent processes, which took ${count(listed)} of the ${count(intervals)} turns.`),
    listed ? table(["Process", "Share", "#Turns", "#Median wait", "#p99 wait", "#Median hold", "#Overtaken",
      ...(hasFairness ? ["#Fairness"] : [])], groups.map((group) => shareRow(group, listed, hasFairness)))
      : empty("No process has finished an audited turn."));
}

/** @param {Update} update @param {Timeline} timeline */
function showDetail({ detail, now_ns }, timeline) {
  byId("body").hidden = byId("live").hidden = !detail;
  if (!detail) {
    show("title", html("h1", {}, "No such lock"), empty("It may have been removed. It will show here if it comes back."));
    return;
  }
  const { row, lock } = detail;
  timeline.update(lock, row, now_ns);
  showTitle(row, lock);
  showFigures(row, lock.audit);
  drawTimeline(timeline);
  showQueue(lock);
  showFindings(row, lock.audit.recent_findings, timeline.finding);
  showPlots(lock.audit.history);
  showShares(lock);
}
