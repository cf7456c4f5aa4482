// The updates that /events and /history send. For the type checker only; it is not part of the page.
// Lock and its parts are the messages of fairlock.proto, as far as the page uses them.

/**
 * @typedef {{id: number, pid: number, label: string, mode: string, waited_ns: number,
 *     held_ns: number, rank: number, stopped: boolean, passed: boolean, remaining_count: number,
 *     min_hold_left_ns: number,
 *     remaining: {pid: number, name: string}[], take: number, permit_numbers: number[],
 *     outside: boolean, keys: string[]}} Member
 * @typedef {{id: number, pid: number, mode: string, request_ns: number, enter_ns: number,
 *     exit_ns: number, died?: boolean, overlapped?: boolean, overtook?: boolean,
 *     keys?: string[]}} Interval
 * @typedef {{p50_ns: number, p99_ns: number, max_ns: number}} Distribution
 * @typedef {{rate: number, wait_p50_ns: number, wait_p99_ns: number}} Sample
 * @typedef {{id: number, pid: number, label: string, acquisitions: number, wait: Distribution,
 *     hold: Distribution, max_overtaken: number, fairness: number}} Process
 * @typedef {{lock: string, pid: number, label: string, interval: Interval}} Involved
 * @typedef {{kind: string, lock: string, time: string, time_ns: number, message: string,
 *     processes: Involved[]}} Finding
 * @typedef {{intervals: number, wait: Distribution, hold: Distribution, fairness: number,
 *     max_overtaken: number, processes: Process[], recent_findings: Finding[],
 *     findings: Record<string, number>, window: Interval[], history: Sample[]}} Audit
 * @typedef {{name: string, algorithm: string, permits: number, holders: Member[],
 *     waiters: Member[], holder_count: number, waiter_count: number, consistent: boolean,
 *     rank_name: string, transient: boolean, problem: string, audit: Audit}} LockStatus
 * @typedef {{key: string, name: string, algorithm: string, severity: number, state: string,
 *     holder: Member | null, holders: number, waiters: number, rate: number,
 *     wait_p99_ns: number, findings: string, checked: number, unchecked: number,
 *     removed: boolean, name_key: string, longest_wait_ns: number, longest_hold_ns: number,
 *     turned_away: number, last_run: PastTurn | null}} Row
 * @typedef {{label: string, pid: number, mode: string, requested: string, entered: string | null,
 *     ended: string | null, wait_ns: number, hold_ns: number | null, outcome: string,
 *     status: number | null, signal: number | null, keys: string[]}} PastTurn
 * @typedef {{began: string, turns: number, longest_wait_ns: number, longest_hold_ns: number,
 *     busy: number, timed_out: number, cancelled: number}} PastMinutes
 * @typedef {{time: string, kind: string, message: string}} PastFinding
 * @typedef {{turns: PastTurn[], cut: boolean, findings: PastFinding[], minutes: PastMinutes[],
 *     step: number, problem: string}} Past
 * @typedef {{locks: number, trouble: number, warnings: number, holders: number, waiters: number,
 *     in_use: number, rate: number, checked: number, unchecked: number,
 *     findings: Record<string, number>}} Totals
 * @typedef {{daemon: true, namespace: string, now_ns: number, totals: Totals, rows: Row[],
 *     matching: number, detail: {row: Row, lock: LockStatus} | null}} Update
 * @typedef {{daemon: false, namespace: string}} NoDaemon
 */
