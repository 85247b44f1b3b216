// This module draws the indices of the chosen market.

import { $, BLUE, GREEN, GREY, ORANGE, chart, element, line, notices, percent, table } from "./draw.js";
import { MARKETS, get, warningsAbout } from "./feed.js";

// The indices that each panel shows, by the panel's id.
const PANELS = {
  pay: [
    { name: "pay-male-70", label: "Male 70", color: BLUE },
    { name: "pay-female-65", label: "Female 65", color: ORANGE },
    { name: "pay-joint-70-65", label: "Joint 70/65", color: GREEN },
  ],
  ily: [
    { name: "ily-male-65-75", label: "Male", color: BLUE },
    { name: "ily-female-65-75", label: "Female", color: ORANGE },
    { name: "ily-joint-65-75", label: "Joint", color: GREEN },
  ],
};
const GOVERNMENT = "10-year government";

// `latest` has the latest value of every index, and `curvePoints` has the points of the recent US curves.
export async function showIndices(latest, curvePoints) {
  const market = offerMarkets(latest);
  const histories = await getHistories(latest, market);
  const values = Object.values(histories).flat();
  if (values.length) {
    notices($("#indices"), warningsAbout(values));
  } else {
    notices($("#indices"), ["Only the five-year ladder is published for this market: see v1/indices."]);
  }
  $("#canadian-method").hidden = market !== "US";

  const panels = Object.entries(PANELS).map(([id, indices]) => [$(`#${id}`), indices.filter(({ name }) => histories[name])]);
  // Every panel is shown or hidden before any is drawn, since that settles their widths.
  for (const [panel, indices] of panels) panel.hidden = !indices.length;
  const government = governmentYields(histories, market, curvePoints);
  for (const [panel, indices] of panels) {
    if (indices.length) await showPanel(panel, indices, histories, government);
  }
}

// List the markets that have indices in the menu, and return the chosen one.
function offerMarkets(latest) {
  const markets = Object.keys(MARKETS).filter((market) => latest.some((value) => value.market === market));
  const menu = $("#market");
  const chosen = markets.includes(menu.value) ? menu.value : markets[0];
  const offered = [...menu.options].map((option) => option.value);
  if (offered.join() !== markets.join()) {
    menu.replaceChildren(...markets.map((value) => element("option", MARKETS[value], { value, selected: value === chosen })));
  }
  return chosen;
}

// Fetch the history of each index that a panel shows and that the market has, keyed by the index's name.
async function getHistories(latest, market) {
  const published = latest.filter((value) => value.market === market).map((value) => value.index);
  const wanted = Object.values(PANELS).flat().filter(({ name }) => published.includes(name));
  const requests = wanted.map(async ({ name }) => [name, await get(`indices/${name}?market=${market}`)]);
  return Object.fromEntries(await Promise.all(requests));
}

// Return the 10-year government yields, compounded continuously. The longevity yields carry them. Failing those, the
// US curve has them, compounded yearly.
function governmentYields(histories, market, curvePoints) {
  for (const { name } of PANELS.ily) {
    const values = (histories[name] ?? []).filter((value) => value.government_10y_pct != null);
    if (values.length) return values;
  }
  if (market !== "US") return [];
  return curvePoints
    .filter((point) => Number(point.term_years) === 10 && point.treasury_pct)
    .map((point) => ({ date: point.date, government_10y_pct: 100 * Math.log1p(point.treasury_pct / 100) }));
}

async function showPanel(panel, indices, histories, government) {
  const traces = [];
  const rows = [];
  for (const { name, label, color } of indices) {
    traces.push(line(label, histories[name], "date", "value_pct", color));
    const last = histories[name].at(-1);
    rows.push([last.interpolated ? `${label} (interpolated)` : label, last.date, percent(last.value_pct, 3)]);
  }
  if (government.length) {
    traces.push(line(GOVERNMENT, government, "date", "government_10y_pct", GREY, "dot"));
    const last = government.at(-1);
    rows.push([GOVERNMENT, last.date, percent(last.government_10y_pct, 3)]);
  }
  const hasFewDates = traces.every((trace) => trace.x.length < 3);
  const target = panel.querySelector(".chart");
  await chart(target, traces, { type: hasFewDates ? "category" : "date" }, { ticksuffix: "%" });
  Plotly.Plots.resize(target);
  table(panel.querySelector("table"), ["Latest", "Date", "Yield"], rows);
}
