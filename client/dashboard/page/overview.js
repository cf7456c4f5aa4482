// All locks at a glance.

/** @param {Totals} totals */
function headline(totals) {
  if (totals.trouble) return `${countOf(totals.trouble, "lock")} in trouble`;
  if (totals.warnings) return `${countOf(totals.warnings, "lock")} with findings`;
  if (totals.checked === 0) return totals.locks ? "Nothing has been checked yet" : "No locks yet";
  if (Object.values(totals.findings).some(Boolean)) return "Findings only on locks that have since been removed";
  return totals.unchecked ? `No findings in the ${coverage(totals)} of turns that were checked`
    : "No findings, and every turn was checked";
}

/** @param {Row} row @returns {Child[]} */
function holderCell({ holder, holders, removed }) {
  if (!holder) return [muted(removed ? "removed after use" : "free")];
  return [holder.stopped && badge(2, "stopped"), holder.stopped && " ",
    muted(`${holder.held_ns ? duration(holder.held_ns) : holder.outside ? "outside" : "held"}${holders > 1 ? `, ${holders} inside` : ""} · `),
    html("span", { title: `pid ${holder.pid}` }, nameOf(holder))];
}

/** @param {Row} row */
function lockRow(row) {
  return [
    badge(row.severity, row.state),
    [html("a", { href: `#${row.key}`, "data-key": row.key, title: visible(row.name) }, visible(row.name)),
      muted(` ${row.algorithm}`)],
    holderCell(row),
    count(row.waiters),
    count(row.rate),
    row.checked ? duration(row.wait_p99_ns) : "–",
    coverage(row),
    html("span", { title: row.findings }, row.findings),
  ];
}

/** @param {Update} update */
function showOverview({ totals, rows, matching, namespace }) {
  show("headline", headline(totals));
  show("totals",
    tile("Locks", count(totals.locks),
      `${count(totals.in_use)} in use, ${count(totals.warnings)} with findings`),
    tile("Holding", count(totals.holders), "processes inside now"),
    tile("Waiting", count(totals.waiters), "processes in a queue"),
    tile("Turns a second", count(totals.rate), "across all locks"),
    tile("Audit coverage", coverage(totals), `${count(totals.checked)} checked, ${count(totals.unchecked)} not`));
  if (totals.locks === 0 && matching === 0 && !filterBox.value) {
    show("locks", empty("A lock appears here as soon as it is used. Try ",
      html("code", {}, `fairlock run --namespace ${namespace} example sleep 30`)));
  } else if (matching === 0) {
    show("locks", empty("No lock’s name contains that."));
  } else {
    show("locks",
      table(["State", "Lock", "Holder", "#Waiting", "#Turns/s", "#p99 wait", "#Checked", "Findings"],
        rows.map(lockRow)),
      matching > rows.length && empty(`${count(matching - rows.length)} more. Filter by name to find them.`));
  }
}
