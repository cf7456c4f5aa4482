"use strict";

// Numbers and users' text as words, and lists as groups.

/** @param {number} ns */
function duration(ns) {
  const seconds = ns / 1e9;
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
  if (seconds >= 60) return `${Math.floor(seconds / 60)} min ${Math.floor(seconds) % 60} s`;
  const unit = Math.max(0, Math.min(3, Math.floor(Math.log10(ns) / 3)));
  return `${Number((ns / 1000 ** unit).toPrecision(3))}\u00a0${["ns", "µs", "ms", "s"][unit]}`;
}

const WHOLE = new Intl.NumberFormat("en");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
function count(value) {
  return (value < 100000 ? WHOLE : COMPACT).format(value);
}

/** @param {number} value @param {string} noun */
function countOf(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/**
 * Rounded down, so that "100%" is never said of less.
 * @param {{checked: number, unchecked: number}} turns
 */
function coverage({ checked, unchecked }) {
  if (checked + unchecked === 0) return "–";
  return `${unchecked ? Math.min(999, Math.floor((1000 * checked) / (checked + unchecked))) / 10 : 100}%`;
}

/**
 * Shows control characters and direction overrides instead of obeying them.
 * @param {string} text
 */
function visible(text) {
  return text.replace(/[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, (character) =>
    character === "\n" ? "\\n" : `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/** @param {string[]} keys */
function nameKeys(keys) {
  return keys.map(visible).join(", ") || "every key";
}

/** @param {{pid: number, label: string}} process */
function nameOf(process) {
  return visible(process.label) || `pid ${process.pid}`;
}

/**
 * @template Item
 * @param {Item[]} items @param {(item: Item) => string} keyOf
 */
function groupBy(items, keyOf) {
  /** @type {Map<string, Item[]>} */
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return [...groups.values()];
}

/** @param {number} ms @param {Intl.DateTimeFormatOptions} parts */
function clock(ms, parts) {
  return new Date(ms).toLocaleString(undefined, { hourCycle: "h23", ...parts });
}

/** @param {string} time */
function dateAndTime(time) {
  return clock(Date.parse(time),
    { weekday: "short", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit" });
}

/** @param {string} time */
function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}
