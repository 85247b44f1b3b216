// The published figures, redrawn whenever something is published.

import { calculate } from "./calculator.js";
import { $, BLUE, GREEN, GREY, ORANGE, SEXES, chart, dollars, element, line, notices, percent, table } from "./draw.js";

const STALE_DAYS = 7;
const MARKETS = { US: "United States", CA: "Canada" };
const SERIES = {
  pay: [["pay-male-70", "Male 70", BLUE], ["pay-female-65", "Female 65", ORANGE], ["pay-joint-70-65", "Joint 70/65", GREEN]],
  ily: [["ily-male-65-75", "Male", BLUE], ["ily-female-65-75", "Female", ORANGE], ["ily-joint-65-75", "Joint", GREEN]],
};

async function get(path) {
  const response = await fetch(`v1/${path}`);
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function warnings(values) {
  const latest = values.reduce((a, b) => (a.date >= b.date ? a : b));
  const days = Math.floor((Date.now() - Date.parse(latest.date)) / 86400000);
  return [
    days > STALE_DAYS && `Stale: the latest figures are from ${latest.date}, ${days.toLocaleString("en-US")} days ago.`,
    values.some((value) => value.thin && value.date === latest.date) && "Thin market: fewer carriers quoted than the method asks for.",
    values.some((value) => value.made_up) && "Made up: these figures come from generated quotes, not from a market.",
  ];
}

function showCurve(curve) {
  $("#curve .when").textContent = curve.date + (curve.revision > 1 ? `, revision ${curve.revision}` : "");
  notices($("#curve"), [
    ...warnings([curve]),
    curve.treasury_date && curve.treasury_date !== curve.date && `The Treasury yields are those of ${curve.treasury_date}.`,
    curve.spreads_date && `The spreads are those of the last quotes, of ${curve.spreads_date}.`,
    ...curve.flags.map((flag) => `Unusual: ${flag}.`),
  ]);
  const whole = line("Curve", curve.points, "term_years", "rate_pct", BLUE);
  const parts = curve.points.some((point) => point.treasury_pct === null) ? [whole] : [
    line("Treasury", curve.points, "term_years", "treasury_pct", GREY),
    { ...whole, name: "Curve (the band is the spread)", fill: "tonexty", fillcolor: "#1f5fa822" },
  ];
  chart($("#curve-chart"), parts, { title: { text: "Years" } }, { ticksuffix: "%", rangemode: "tozero" });
  table($("#points"), ["Years", "Rate", "Treasury", "Spread"],
    curve.points.map((p) => [p.term_years, ...[p.rate_pct, p.treasury_pct, p.spread_pct].map((rate) => percent(rate, 3))]));

  const { checks } = curve, worst = (fits) => percent(Math.max(...fits.map((fit) => Math.abs(fit.error_pct))));
  $("#fit").textContent = [
    `It goes with the mortality basis ${curve.basis}.`,
    curve.panel === "available" && "The standard's ages were not all quoted, so it rests on those that were.",
    curve.cells.length
      ? `It prices the ${curve.cells.length} quoted annuities to within ${percent(curve.penalty / curve.cells.length)} on average, and ${worst(curve.cells)} at worst.`
      : "It was supplied, and not fitted here.",
    checks.length && `It prices ${checks.length} others, which it was not fitted to, within ${worst(checks)}.`,
  ].filter(Boolean).join(" ");
  const annuitant = (c) => [`${SEXES[c.sex]} ${c.age}`, c.joint_sex && `with ${SEXES[c.joint_sex].toLowerCase()} ${c.joint_age}`,
    c.cola_pct && `rising ${c.cola_pct}% a year`, c.refund && `${c.refund} refund`].filter(Boolean).join(", ");
  $("#curve details").hidden = !curve.cells.length;
  table($("#cells"), ["Annuitant", "Years certain", "Carriers", "Average premium", "The curve's error"],
    [...curve.cells, ...checks].map((c) => [annuitant(c), c.certain_years, c.carriers ?? "average", dollars(c.premium), percent(c.error_pct)]));

  const byAge = Object.groupBy(curve.sample_valuation_table, (row) => row.age);
  const heads = Object.values(byAge)[0].map((row) => `${SEXES[row.sex]}, ${row.certain_years ? `${row.certain_years} years certain` : "life only"}`);
  table($("#sample-table"), ["Age", ...heads], Object.entries(byAge).map(([age, rows]) => [age, ...rows.map((row) => dollars(row.income_value))]));
}

// The curve's points of the two years up to its date. As CSV they are far smaller.
async function curvePoints(curve) {
  const from = new Date(Date.parse(curve.date) - 730 * 86400000).toISOString().slice(0, 10);
  const [names, ...rows] = (await (await fetch(`v1/curves?from=${from}&format=csv`)).text()).trim().split("\n").map((text) => text.split(","));
  return rows.map((cells) => Object.fromEntries(names.map((name, place) => [name, cells[place]])));
}

function showCurveHistory(curve, points, bases) {
  const colors = [GREY, GREEN, BLUE, ORANGE];
  const traces = [1, 5, 10, 30].map((term, place) =>
    line(`${term}-year`, points.filter((point) => Number(point.term_years) === term), "date", "rate_pct", colors[place]));
  $("#curve-history").hidden = !traces.some((trace) => trace.x.length > 1);
  if (!$("#curve-history").hidden) chart($("#curve-history .chart"), traces, { type: "date" }, { ticksuffix: "%", type: "linear" });
  $("#bases").hidden = !bases.length;
  table($("#bases table"), ["Basis", "Average error", "Worst error"],
    bases.map((row) => [row.basis + (row.basis === curve.basis ? " (in use)" : ""), percent(row.mean_error_pct), percent(row.worst_error_pct)]));
}

async function showIndices(latest, points) {
  const markets = Object.keys(MARKETS).filter((market) => latest.some((value) => value.market === market));
  const choice = $("#market"), chosen = markets.includes(choice.value) ? choice.value : markets[0];
  if ([...choice.options].map((option) => option.value).join() !== markets.join()) {
    choice.replaceChildren(...markets.map((value) => element("option", MARKETS[value], { value, selected: value === chosen })));
  }
  const names = latest.filter((value) => value.market === chosen).map((value) => value.index);
  const histories = Object.fromEntries(await Promise.all(Object.values(SERIES).flat()
    .filter(([name]) => names.includes(name))
    .map(async ([name]) => [name, await get(`indices/${name}?market=${chosen}`)])));
  const values = Object.values(histories).flat();
  notices($("#indices"), values.length ? warnings(values) : ["Only the five-year ladder is published for this market: see v1/indices."]);

  // The longevity yields carry the government's. Without them, the US curve has it; both are compounded continuously here.
  const treasuries = points.filter((point) => chosen === "US" && Number(point.term_years) === 10 && point.treasury_pct)
    .map((point) => ({ date: point.date, government_10y_pct: 100 * Math.log1p(point.treasury_pct / 100) }));
  const government = [...SERIES.ily.map(([name]) => histories[name]?.filter((value) => value.government_10y_pct != null)), treasuries]
    .find((rows) => rows?.length);
  $("#canadian-method").hidden = chosen !== "US";
  const drawn = Object.entries(SERIES).map(([id, all]) => [$(`#${id}`), all.filter(([name]) => histories[name])]);
  for (const [panel, series] of drawn) panel.hidden = !series.length;
  for (const [panel, series] of drawn.filter(([, series]) => series.length)) {
    const traces = series.map(([name, label, color]) => line(label, histories[name], "date", "value_pct", color));
    if (government) traces.push(line("10-year government", government, "date", "government_10y_pct", GREY, "dot"));
    const few = traces.every((trace) => trace.x.length < 3);
    await chart(panel.querySelector(".chart"), traces, { type: few ? "category" : "date" }, { ticksuffix: "%" });
    Plotly.Plots.resize(panel.querySelector(".chart"));
    table(panel.querySelector("table"), ["Latest", "Date", "Yield"], series.map(([name, label]) => {
      const value = histories[name].at(-1);
      return [label + (value.interpolated ? " (interpolated)" : ""), value.date, percent(value.value_pct, 3)];
    }).concat((government ?? []).slice(-1).map((value) => ["10-year government", value.date, percent(value.government_10y_pct, 3)])));
  }
}

function showMortality(fit) {
  $("#mortality .when").textContent = `${MARKETS[fit.market]}, ${fit.date}`;
  const unsure = !fit.converged || fit.ages.some((age) => !age.identified);
  notices($("#mortality"), [...warnings([fit]), unsure && "Unreliable: the quotes do not pin this fit down."]);
  const traces = [["M", BLUE], ["F", ORANGE]].flatMap(([sex, color]) => {
    const points = fit.survival.filter((point) => point.sex === sex);
    return [line(`${SEXES[sex]}, implied`, points, "age", "implied_pct", color), line(`${SEXES[sex]}, table`, points, "age", "table_pct", color, "dot")];
  });
  chart($("#survival-chart"), traces, { title: { text: "Age" } }, { ticksuffix: "%" });
  table($("#expectancy"), ["Years still to live", "Implied", `Table (${fit.basis})`, "Loading"],
    fit.ages.filter((row) => row.age % 10 === 5)
      .map((row) => [`${SEXES[row.sex]} ${row.age}`, row.life_expectancy.toFixed(1), row.table_life_expectancy.toFixed(1), percent(row.loading_pct, 1)]));
  $("#mortality-notes").textContent = fit.notes.join(" ");
}

async function refresh() {
  const published = await get("series"), ifPublished = (series, path) => (published.includes(series) ? get(path) : null);
  const [curve, bases, latest, ...fits] = await Promise.all([
    ifPublished("curve:US", "curves/latest"),
    ifPublished("curve:US", "curves/latest/bases"),
    get("indices"),
    ...Object.keys(MARKETS).map((market) => ifPublished(`mortality:${market}`, `mortality/latest?market=${market}`)),
  ]);
  const points = curve ? await curvePoints(curve) : [];
  const fit = fits.find((one) => one && one.market === ($("#market").value || "US")) ?? fits.find(Boolean);
  const shown = { empty: !curve, curve, sample: curve, calculator: curve, indices: latest.length, mortality: fit };
  $("#empty h2").textContent = latest.length || fit ? "No curve is published yet" : "Nothing is published yet";
  for (const [id, wanted] of Object.entries(shown)) {
    for (const part of document.querySelectorAll(`#${id}, nav [href="#${id}"]`)) part.hidden = !wanted;
  }
  if (curve) showCurve(curve);
  if (curve) showCurveHistory(curve, points, bases ?? []);
  if (latest.length) await showIndices(latest, points);
  if (fit) showMortality(fit);
  if (curve) await calculate({ again: true });
}

// A back-fill publishes thousands of values at once, so redraws are spaced out and never overlap.
let wanted = false, drawing = false;
async function redraw() {
  wanted = true;
  if (drawing) return;
  for (drawing = true; wanted; await new Promise((done) => setTimeout(done, 500))) {
    wanted = false;
    await refresh().catch((error) => { wanted = true; console.warn(error); });
    $("#offline").hidden = !wanted || source.readyState === EventSource.OPEN;
  }
  drawing = false;
}

let source;
function listen() {
  source = new EventSource("v1/events");
  for (const name of ["ready", "curve", "index", "mortality"]) source.addEventListener(name, redraw);
  source.onerror = () => {
    $("#offline").hidden = false;
    if (source.readyState === EventSource.CLOSED) setTimeout(listen, 2000);
  };
}
$("#market").addEventListener("change", redraw);
listen();
