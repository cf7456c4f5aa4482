// All locks at a glance.

/** @param {Totals} totals */
function headline(totals) {
  if (totals.trouble) return `${countOf(totals.trouble, "lock")} in trouble`;
  if (totals.warnings) return `${countOf(totals.warnings, "lock")} to look into`;
  if (totals.checked === 0) return totals.locks ? "Nothing has been audited yet" : "No locks yet";
  if (Object.values(totals.findings).some(Boolean)) return "Findings only on locks that have since been removed";
  return totals.unchecked ? `No findings in the ${coverage(totals)} of turns that were audited`
    : "No findings, and every turn was audited";
}

/** @param {Row} row @returns {Child[]} */
function holderCell({ holder, holders, waiters, removed, longest_hold_ns }) {
  if (!holder) return [muted(waiters ? "nobody, though some wait" : removed ? "removed after use" : "free")];
  const held = longest_hold_ns || holder.held_ns;
  return [holder.stopped && badge(2, "stopped"), holder.stopped && " ",
    muted(`${held ? `held ${duration(held)}` : holder.outside ? "held outside" : "held"}${holders > 1 ? `, ${holders} holders` : ""} · `),
    html("span", { title: `pid ${holder.pid}` }, nameOf(holder))];
}

/** @param {PastTurn | null} turn @returns {Child[]} */
function lastRunCell(turn) {
  if (!turn) return ["–"];
  return [html("span", { title: `${nameOf(turn)}\n${dateAndTime(turn.requested)}: ${outcomeOf(turn)}` },
    badge(severityOf(turn), turn.outcome), muted(` ${ago(turn.ended ?? turn.requested)}`))];
}

/** @param {Row} row */
function lockRow(row) {
  return [
    badge(row.severity, row.state),
    [html("a", { href: `#${row.key}`, "data-key": row.key }, visible(row.name)),
      row.algorithm !== "bakery" && muted(` ${row.algorithm}`)],
    holderCell(row),
    count(row.waiters),
    row.longest_wait_ns ? duration(row.longest_wait_ns) : "–",
    lastRunCell(row.last_run),
    count(row.rate),
    row.checked ? duration(row.wait_p99_ns) : "–",
    html("span", { title: `${row.findings}; ${coverage(row)} of turns audited` },
      row.turned_away ? `${count(row.turned_away)} gave up; ${row.findings}` : row.findings),
  ];
}

/** @param {Update} update */
function showOverview({ totals, rows, matching, namespace }) {
  show("headline", headline(totals));
  show("totals",
    tile("Locks", count(totals.locks),
      `${count(totals.in_use)} in use, ${count(totals.warnings)} to look into`),
    tile("Holding", count(totals.holders), "processes with a lock"),
    tile("Waiting", count(totals.waiters), "processes in a queue"),
    tile("Turns a second", count(totals.rate), "across all locks"),
    tile("Audit coverage", coverage(totals), `${count(totals.checked)} audited, ${count(totals.unchecked)} unaudited`));
  if (totals.locks === 0 && matching === 0 && !filterBox.value) {
    show("locks", empty("A lock appears here as soon as it is used. Try ",
      html("code", {}, `fairlock run --namespace ${namespace} example sleep 30`)));
  } else if (matching === 0) {
    show("locks", empty("No lock’s name contains that."));
  } else {
    show("locks",
      table(["State", "Lock", "Holder", "#Waiting", "#Longest wait", "Last run", "#Turns/s", "#p99 wait", "Findings"],
        rows.map(lockRow)),
      matching > rows.length && empty(`${count(matching - rows.length)} more. Filter by name to find them.`));
  }
}
