"use strict";
// Draws each figure. Those over time zoom together, and show means where steps are too many to see.

const HOUR = 3600e3;
const DAY = 24 * HOUR;
const MONTH = 31; // its button moves by the calendar
const MOST_POINTS = Math.min(Math.max(window.innerWidth, 370), 800);
const BINS = [[HOUR, "hour"], [DAY, "day"], [7 * DAY, "week"], [28 * DAY, "four weeks"]];
const JOIN = {
  mean: (values) => values.reduce((sum, value) => sum + value, 0) / values.length,
  min: (values) => values.reduce((least, value) => Math.min(least, value)),
  max: (values) => values.reduce((most, value) => Math.max(most, value)),
};

// Plotly's dates have no zone. Reading them as UTC keeps the browser's own zone out of it.
function millis(date) {
  const [day, time = ""] = String(date).split(/[ T]/);
  const [hours = 0, minutes = 0, seconds = 0] = time.split(":").map(Number);
  return Date.parse(day) + hours * HOUR + minutes * 60e3 + seconds * 1e3;
}
const dateOf = (time) => new Date(time).toISOString().slice(0, 19);
const dayOf = (time) => dateOf(time).slice(0, 10);

function floats(packed) {
  if (!packed.bdata) return Float32Array.from(packed, (value) => value ?? NaN);
  return new Float32Array(Uint8Array.from(atob(packed.bdata), (c) => c.charCodeAt(0)).buffer);
}

function binFor(step, span) {
  const fitting = [[step, null], ...BINS.filter(([length]) => length > step)];
  return fitting.find(([length]) => span / length <= MOST_POINTS) ?? fitting.at(-1);
}

// The part of a line that lies between two times, in bins of whole steps.
function visible(trace, [from, to]) {
  const { late, coarsen } = trace.meta;
  const start = millis(trace.x0);
  const count = trace.y.length - (late ? 0 : 1);
  const size = Math.max(Math.round(binFor(trace.dx, to - from)[0] / trace.dx), 1);
  const first = Math.max(Math.floor((from - start) / trace.dx / size) - 1, 0) * size;
  const end = Math.min(Math.ceil((to - start) / trace.dx) + size, count);
  const y = [];
  for (let index = first; index < end; index += size) {
    const values = trace.y.subarray(index, Math.min(index + size, count)).filter(Number.isFinite);
    y.push(values.length ? JOIN[coarsen](values) : null);
  }
  if (!late) y.push(y.at(-1));
  const [x0, dx] = [dateOf(start + first * trace.dx), size * trace.dx];
  const xperiodalignment = late && size > 1 ? "middle" : trace.xperiodalignment;
  return { ...trace, y, x0, dx, xperiod: dx, xperiod0: x0, xperiodalignment };
}

// The calendar month, or the days, that hold a time; or those so many periods later.
function period(days, time, later = 0) {
  const date = new Date(time);
  const month = (more) => Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + later + more);
  if (days === MONTH) return [month(0), month(1)];
  const from = (Math.floor(time / DAY) + later * days) * DAY;
  return [from, from + days * DAY];
}

const charts = [...document.querySelectorAll("figure")].map((element) => ({
  element,
  plot: element.querySelector(".plot"),
  ...JSON.parse(element.querySelector("script").textContent),
}));
const inTime = charts.filter((chart) => "inTime" in chart.element.dataset);
const whole = inTime[0]?.layout.xaxis.range.map(millis);
let shown = whole;
let chosen = { days: 0 }; // the button in force, with its period's start; null after a drag

function draw(chart, data, layout) {
  if (layout.xaxis?.title?.text === "Year") layout.xaxis.unifiedhovertitle = { text: "Year %{x}" };
  return Plotly.react(chart.plot, data, layout, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: inTime.includes(chart) ? "autosize" : "reset",
    modeBarButtons: [["toImage"]],
    toImageButtonOptions: { format: "svg", filename: chart.element.dataset.name },
  });
}

function drawInTime(chart) {
  const span = shown[1] - shown[0];
  const line = chart.data.find((trace) => trace.meta);
  const bin = line && binFor(line.dx, span)[1];
  const what = line?.meta.coarsen === "mean" ? "Mean" : "Extreme";
  chart.element.querySelector(".zoom span").textContent = bin ? `${what}s of each ${bin}` : "";
  updateControls(chart.element);
  const layout = structuredClone(chart.layout);
  layout.xaxis.range = shown.map(dateOf);
  if (bin) layout.xaxis.hoverformat = `${what} of the ${bin}<br>from %H:%M, %a %-d %b %Y`;
  layout.legend = { ...layout.legend, uirevision: "kept" };
  const data = chart.data.map((trace) => (trace.meta ? visible(trace, shown) : { ...trace }));
  return draw(chart, data, layout);
}

function updateControls(element) {
  for (const button of element.querySelectorAll("[data-days]")) {
    const days = Number(button.dataset.days);
    button.hidden = days > 0 && period(days, whole[0])[1] >= whole[1];
    button.setAttribute("aria-pressed", days === chosen?.days);
  }
  element.querySelector("[data-move='-1']").disabled = shown[0] <= whole[0];
  element.querySelector("[data-move='1']").disabled = shown[1] >= whole[1];
  const input = element.querySelector("input");
  if (input !== document.activeElement) input.value = dayOf(shown[0]);
}

function show(from, span) {
  span = Math.min(Math.max(span, 600e3), whole[1] - whole[0]);
  from = Math.min(Math.max(from, whole[0]), whole[1] - span);
  shown = [from, from + span];
  chosen = span < whole[1] - whole[0] ? null : { days: 0 };
  return Promise.all(inTime.map(drawInTime));
}

function showPeriod(days, time, later) {
  const [from, to] = period(days, time, later);
  shown = [Math.max(from, whole[0]), Math.min(to, whole[1])];
  chosen = { days, from };
  return Promise.all(inTime.map(drawInTime));
}

function followDrag(change) {
  if (change["xaxis.autorange"]) return show(whole[0], Infinity);
  const [from, to] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (from === undefined && to === undefined) return;
  const range = [from, to].map((date, side) => (date === undefined ? shown[side] : millis(date)));
  return show(range[0], range[1] - range[0]);
}

function followButton({ days, move }) {
  const span = shown[1] - shown[0];
  if (move && chosen?.days) return showPeriod(chosen.days, chosen.from, Number(move));
  if (move) return show(shown[0] + move * span, span);
  return Number(days) ? showPeriod(Number(days), shown[0]) : show(whole[0], Infinity);
}

// A date that is half typed, or outside the run, is not valid.
function followDate({ target }) {
  if (target.value && target.validity.valid) showPeriod(chosen?.days || 1, millis(target.value));
}

// Plotly lets a wide hover run off a narrow screen.
function keepHoverInView(plot) {
  const room = document.documentElement.clientWidth - 4;
  for (const label of plot.querySelectorAll(".hoverlayer > .hovertext, .hoverlayer > .legend")) {
    label.style.translate = label.style.scale = "";
    const { width } = label.getBoundingClientRect();
    if (width > room) label.style.scale = room / width;
    const { left, right } = label.getBoundingClientRect();
    const shift = Math.max(Math.min(room + 2 - right, 0), 2 - left);
    if (shift) label.style.translate = `${shift}px`;
  }
}

function suitToPhones(plot) {
  // Plotly would take a swipe for a zoom. A tap still reaches it, as a mouse's move and click.
  const leave = (event) => event.stopPropagation();
  plot.addEventListener("touchstart", leave, { capture: true, passive: true });
  const changes = { childList: true, subtree: true, attributeFilter: ["transform"] };
  const observer = new MutationObserver(() => keepHoverInView(plot));
  observer.observe(plot.querySelector(".hoverlayer"), changes);
}

function fitTo(paper) {
  document.body.classList.toggle("on-paper", paper);
  for (const { plot } of charts) Plotly.relayout(plot, { autosize: true });
}

async function start() {
  for (const chart of charts) {
    for (const trace of chart.data) if (trace.meta) trace.y = floats(trace.y);
    await (inTime.includes(chart) ? drawInTime(chart) : draw(chart, chart.data, chart.layout));
    suitToPhones(chart.plot);
    if (!inTime.includes(chart)) continue;
    const input = chart.element.querySelector("input");
    Object.assign(input, { min: dayOf(whole[0]), max: dayOf(whole[1] - 1), onchange: followDate });
    chart.plot.on("plotly_relayout", followDrag);
    for (const button of chart.element.querySelectorAll(".zoom button")) {
      button.addEventListener("click", () => followButton(button.dataset));
    }
  }
  window.addEventListener("beforeprint", () => fitTo(true));
  window.addEventListener("afterprint", () => fitTo(false));
  document.body.dataset.drawn = charts.length;
}

start();
