// Draws the charts that charts.py specifies, and works the tabs and the table of symbols.
"use strict";

const DAY = 86400e3;
const LONGEST_GAP_DAYS = 45;
const STALE_AFTER_DAYS = 2;
const WIDTHS = { thin: 1, line: 1.5, with_dots: 1.8, bold: 3 };

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer));
}

function scaled(values, axis) {
  if (axis.scale === "date") return values.map((days) => new Date(days * DAY).toISOString().slice(0, 10));
  return values.map((value) => Number((axis.is_percent ? 100 * value : value).toPrecision(7)));
}

// A line must not bridge months without data.
function broken(x, y) {
  const kept = { x: [], y: [] };
  x.forEach((date, place) => {
    if (place && Date.parse(date) - Date.parse(x[place - 1]) > LONGEST_GAP_DAYS * DAY) {
      kept.x.push(date);
      kept.y.push(null);
    }
    kept.x.push(date);
    kept.y.push(y[place]);
  });
  return kept;
}

function tracesOf(trace, chart, arrays) {
  const x = scaled(arrays[trace.x], chart.x), y = scaled(arrays[trace.y], chart.y);
  const yhoverformat = chart.y.is_percent ? ".2f" : ".4~g";
  const common = { name: trace.name, x, y, yhoverformat }, color = trace.colour;
  if (trace.style === "bar") {
    return [{ ...common, type: "bar", marker: { color, pattern: { shape: trace.variant }, line: { color: "#fff", width: 1 } } }];
  }
  if (trace.style === "markers") {
    return [{ ...common, mode: "markers", marker: { color, symbol: "diamond", size: 7, line: { color: "#fff", width: 0.5 } } }];
  }
  if (trace.style === "band") {
    const edge = { ...common, mode: "lines", line: { color, width: 0 }, legendgroup: trace.name };
    const fillcolor = color + Math.round(255 * trace.variant).toString(16).padStart(2, "0");
    return [{ ...edge, showlegend: false }, { ...edge, y: scaled(arrays[trace.upper], chart.y), fill: "tonexty", fillcolor }];
  }
  const hasDots = trace.style === "bold" || trace.style === "with_dots";
  const points = chart.x.scale === "date" && !hasDots ? broken(x, y) : { x, y };
  // A point without neighbours draws no line, so it gets a dot.
  const lone = points.y.map((_, place, all) => all[place - 1] == null && all[place + 1] == null);
  const size = trace.style === "bold" ? 8 : 5;
  return [{
    ...common,
    ...points,
    mode: hasDots || lone.includes(true) ? "lines+markers" : "lines",
    line: { color, width: WIDTHS[trace.style], dash: trace.variant || "solid" },
    marker: { color, size: hasDots ? size : lone.map((isLone) => (isLone ? size : 0)), opacity: 1, line: { width: 0 } },
    legendrank: trace.style === "bold" ? 1 : 1000,
  }];
}

function axisOf(axis) {
  return {
    title: { text: axis.title, standoff: 8, font: { size: 12 } },
    type: axis.scale,
    automargin: true,
    gridcolor: "#edf0f3",
    zerolinecolor: "#9aa3ae",
    exponentformat: "e",
    rangemode: axis.has_zero ? "tozero" : "normal",
    ...(axis.ticks.length && { tickvals: axis.ticks, ticktext: axis.ticks.map(String) }),
    ...(axis.scale === "date" && { hoverformat: "%Y-%m-%d" }),
    ...(axis.scale === "category" && { categoryorder: "array" }),
  };
}

// The ranges that show the last `years`. Plotly itself would size the values for all dates.
function lastYears(years, traces, hasZero) {
  const ends = traces.filter((trace) => trace.x.length).flatMap((trace) => [trace.x[0], trace.x.at(-1)]).map(Date.parse);
  const last = Math.max(...ends), first = Math.max(Math.min(...ends), last - years * 365.25 * DAY);
  let low = hasZero ? 0 : Infinity, high = -Infinity;
  const from = new Date(first).toISOString().slice(0, 10);
  for (const trace of traces) {
    trace.y.forEach((value, place) => {
      if (Number.isFinite(value) && trace.x[place] >= from) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  const above = 0.05 * (high - low), beyond = 0.01 * (last - first) + DAY;
  return {
    x: [first - DAY, last + beyond].map((time) => new Date(time).toISOString()),
    y: [low === 0 ? 0 : low - above, high + above],
    isAll: first === Math.min(...ends),
  };
}

function press(button) {
  for (const other of button.parentElement.children) other.setAttribute("aria-pressed", other === button);
}

function addSpans(element, chart, traces) {
  const row = document.createElement("nav");
  for (const years of [1, 3, 5, 10, Infinity]) {
    const ranges = lastYears(years, traces, chart.y.has_zero), button = document.createElement("button");
    button.textContent = ranges.isAll ? "All" : years === 1 ? "1 year" : `${years} years`;
    button.onclick = () => {
      press(button);
      Plotly.relayout(element, { "xaxis.range": [...ranges.x], "yaxis.range": [...ranges.y] });
    };
    row.append(button);
    if (years <= chart.years) press(button);
    if (ranges.isAll) break;
  }
  if (row.children.length > 1) element.before(row);
}

function draw(element) {
  const chart = JSON.parse(element.nextElementSibling.textContent), arrays = chart.arrays.map(unpacked);
  const traces = chart.traces.flatMap((trace) => tracesOf(trace, chart, arrays));
  const layout = {
    xaxis: axisOf(chart.x),
    yaxis: axisOf(chart.y),
    margin: { t: 10, r: 12, b: 10, l: 10 },
    font: { family: getComputedStyle(element).fontFamily, color: "#1b2430", size: 12 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal", maxheight: 0.45 },
    showlegend: !element.closest(".grid"),
    hovermode: "x unified",
    hoverlabel: { namelength: 40 },
    barmode: "stack",
    // On a phone, dragging has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  if (chart.x.scale === "category") {
    layout.xaxis.categoryarray = [...new Set(traces.flatMap((trace) => trace.x))].sort((a, b) => a - b);
  }
  if (chart.years) {
    const ranges = lastYears(chart.years, traces, chart.y.has_zero);
    [layout.xaxis.range, layout.yaxis.range] = [ranges.x, ranges.y];
    addSpans(element, chart, traces);
  }
  Plotly.newPlot(element, traces, layout, { responsive: true, displayModeBar: false });
}

// A hidden chart has no size, so each is drawn when its tab is first opened.
function drawVisible(within) {
  for (const element of within.querySelectorAll(".chart")) {
    if (element.closest("[hidden]")) continue;
    if (element.data) Plotly.Plots.resize(element);
    else draw(element);
  }
}

function workTabs(tabs) {
  const [row, ...views] = tabs.children;
  [...row.children].forEach((button, chosen) => {
    button.onclick = () => {
      press(button);
      views.forEach((view, place) => (view.hidden = place !== chosen));
      drawVisible(views[chosen]);
    };
  });
}

function workTable(table) {
  const body = table.tBodies[0], rows = [...body.rows], headings = [...table.tHead.rows[0].cells];
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  headings.forEach((heading, column) => {
    const cells = rows.map((row) => row.cells[column]);
    const isNumeric = cells.some((cell) => "value" in cell.dataset);
    const isMissing = (cell) => isNumeric && !("value" in cell.dataset);
    const compare = isNumeric ? (a, b) => a.dataset.value - b.dataset.value : (a, b) => byName(a.textContent, b.textContent);
    heading.firstElementChild.onclick = () => {
      const descends = heading.ariaSort ? heading.ariaSort === "ascending" : isNumeric;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", descends ? "descending" : "ascending");
      const sorted = [...cells].sort((a, b) => isMissing(a) - isMissing(b) || (descends ? -1 : 1) * compare(a, b) || 0);
      body.append(...sorted.map((cell) => cell.parentElement));
    };
  });
  const search = table.parentElement.previousElementSibling;
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  search.oninput = () => {
    const wanted = search.value.toLowerCase().split(/\s+/);
    rows.forEach((row, place) => (row.hidden = !wanted.every((word) => texts[place].includes(word))));
  };
}

// A page on disk outlives its day, and must not pass for today's.
function showAge() {
  const days = Math.floor((Date.now() - Date.parse(document.querySelector("header time").dateTime)) / DAY);
  const notice = document.getElementById("age");
  notice.textContent = `This report was written ${days} days ago.`;
  notice.hidden = days < STALE_AFTER_DAYS;
}

showAge();
document.querySelectorAll(".tabs").forEach(workTabs);
document.querySelectorAll("table.sortable").forEach(workTable);
drawVisible(document);
