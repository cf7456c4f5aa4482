// Line plots of the last two minutes.

const PLOT_HEIGHT = 140;
const PLOT_LEFT = 62;

/**
 * The first of 1, 2, 5, 10, 20 and so on that is at least `least`.
 * @param {number} least
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, least)));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/**
 * A null value leaves a gap in its line.
 * @param {string} id
 * @param {{name: string, values: (number | null)[]}[]} series one value a second, oldest first
 * @param {(value: number) => string} label
 */
function showPlot(id, series, label) {
  const length = series[0].values.length;
  if (length < 2) {
    show(id, empty("The plot starts after a few seconds."));
    return;
  }
  const width = byId(id).clientWidth;
  const seconds = length > 60 ? 120 : length > 30 ? 60 : 30;
  const highest = Math.max(...series.flatMap(({ values }) => values.map((value) => value ?? 0)));
  const step = roundStep(highest / 3);
  const steps = Math.max(1, Math.ceil(highest / step));
  /** @param {number} age */
  const x = (age) => width - 14 - ((width - 14 - PLOT_LEFT) * age) / seconds;
  /** @param {number} value */
  const y = (value) => 8 + (PLOT_HEIGHT - 8) * (1 - value / (step * steps));
  /** @param {(number | null)[]} values */
  const path = (values) => values.map((value, index) => (value === null ? ""
    : `${index && values[index - 1] !== null ? "L" : "M"}${x(length - 1 - index)} ${y(value)}h0`)).join("");
  const latest = series.map(({ name, values }) => {
    const value = values[length - 1];
    return `${name}: ${value === null ? "no turns" : label(value)}`;
  });
  show(id,
    svg("svg", { class: "chart", width, height: PLOT_HEIGHT + AXIS_HEIGHT, role: "img", "aria-label": latest.join(", ") },
      ...Array.from({ length: steps + 1 }, (_, index) => svg("g", {},
        svg("line", { class: "grid", x1: PLOT_LEFT, x2: x(0), y1: y(index * step), y2: y(index * step) }),
        svg("text", { x: PLOT_LEFT - 8, y: y(index * step) + 4, "text-anchor": "end" },
          index ? label(index * step) : "0"))),
      ...[0, seconds / 2, seconds].map((age) =>
        svg("text", { x: x(age), y: PLOT_HEIGHT + 17, "text-anchor": "middle" }, age ? `−${age} s` : "now")),
      ...series.map(({ values }, index) => svg("path", { class: `series${index ? " second" : ""}`, d: path(values) }))),
    html("p", { class: "legend muted" }, ...latest.map((text, index) =>
      html("span", {}, html("i", { class: `key series${index ? " second" : ""}` }), text))));
}
