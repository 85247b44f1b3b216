// This module draws the curve, how it fits its quotes, its history and its sample valuation table.

import { $, BLUE, GREEN, GREY, ORANGE, SEXES, chart, dollars, line, notices, percent, table } from "./draw.js";
import { warningsAbout } from "./feed.js";

const TERM_COLORS = new Map([[1, GREY], [5, GREEN], [10, BLUE], [30, ORANGE]]);

// `pastPoints` are the points of the recent curves, and `bases` says how each mortality basis fits this one's quotes.
export function showCurve(curve, pastPoints, bases) {
  $("#curve .when").textContent = curve.revision > 1 ? `${curve.date}, revision ${curve.revision}` : curve.date;
  notices($("#curve"), curveNotices(curve));
  showPoints(curve.points);
  $("#fit").textContent = describeFit(curve);
  showQuotes(curve);
  showSampleTable(curve.sample_valuation_table);
  showHistory(pastPoints);
  showBases(bases, curve.basis);
}

function curveNotices(curve) {
  const texts = warningsAbout([curve]);
  if (curve.treasury_date && curve.treasury_date !== curve.date) {
    texts.push(`The Treasury yields are those of ${curve.treasury_date}.`);
  }
  if (curve.spreads_date) {
    texts.push(`The spreads are those of the last quotes, of ${curve.spreads_date}.`);
  }
  return texts.concat(curve.flags.map((flag) => `Unusual: ${flag}.`));
}

function showPoints(points) {
  const rates = line("Curve", points, "term_years", "rate_pct", BLUE);
  let traces = [rates];
  if (points.every((point) => point.treasury_pct !== null)) {
    traces = [
      line("Treasury", points, "term_years", "treasury_pct", GREY),
      { ...rates, name: "Curve (the band is the spread)", fill: "tonexty", fillcolor: "#1f5fa822" },
    ];
  }
  chart($("#curve-chart"), traces, { title: { text: "Years" } }, { ticksuffix: "%", rangemode: "tozero" });
  const rows = points.map((point) => [
    point.term_years,
    percent(point.rate_pct, 3),
    percent(point.treasury_pct, 3),
    percent(point.spread_pct, 3),
  ]);
  table($("#points"), ["Years", "Rate", "Treasury", "Spread"], rows);
}

function describeFit(curve) {
  const { cells, checks } = curve;
  const sentences = [`It goes with the mortality basis ${curve.basis}.`];
  if (curve.panel === "available") {
    sentences.push("The standard's ages were not all quoted, so it rests on those that were.");
  }
  if (cells.length) {
    const average = percent(curve.penalty / cells.length);
    sentences.push(
      `It prices the ${cells.length} quoted annuities to within ${average} on average, and ${worstError(cells)} at worst.`,
    );
  } else {
    sentences.push("It was supplied, and not fitted here.");
  }
  if (checks.length) {
    sentences.push(`It prices ${checks.length} others, which it was not fitted to, within ${worstError(checks)}.`);
  }
  return sentences.join(" ");
}

function worstError(cells) {
  return percent(Math.max(...cells.map((cell) => Math.abs(cell.error_pct))));
}

function showQuotes(curve) {
  $("#curve details").hidden = !curve.cells.length;
  const rows = [...curve.cells, ...curve.checks].map((cell) => [
    describeAnnuity(cell),
    cell.certain_years,
    cell.carriers ?? "average",
    dollars(cell.premium),
    percent(cell.error_pct),
  ]);
  table($("#cells"), ["Annuitant", "Years certain", "Carriers", "Average premium", "The curve's error"], rows);
}

function describeAnnuity(cell) {
  const phrases = [`${SEXES[cell.sex]} ${cell.age}`];
  if (cell.joint_sex) phrases.push(`with ${SEXES[cell.joint_sex].toLowerCase()} ${cell.joint_age}`);
  if (cell.cola_pct) phrases.push(`rising ${cell.cola_pct}% a year`);
  if (cell.refund) phrases.push(`${cell.refund} refund`);
  return phrases.join(", ");
}

// Lay the samples out with a row for each age. Every age has the same contracts, in the same order.
function showSampleTable(samples) {
  const byAge = Object.groupBy(samples, (sample) => sample.age);
  const headers = Object.values(byAge)[0].map((sample) => {
    const guarantee = sample.certain_years ? `${sample.certain_years} years certain` : "life only";
    return `${SEXES[sample.sex]}, ${guarantee}`;
  });
  const rows = Object.entries(byAge).map(([age, row]) => [age, ...row.map((sample) => dollars(sample.income_value))]);
  table($("#sample-table"), ["Age", ...headers], rows);
}

function showHistory(pastPoints) {
  const traces = [...TERM_COLORS].map(([term, color]) => {
    const points = pastPoints.filter((point) => Number(point.term_years) === term);
    return line(`${term}-year`, points, "date", "rate_pct", color);
  });
  const hasHistory = traces.some((trace) => trace.x.length > 1);
  $("#curve-history").hidden = !hasHistory;
  if (hasHistory) {
    chart($("#curve-history .chart"), traces, { type: "date" }, { ticksuffix: "%", type: "linear" });
  }
}

function showBases(bases, inUse) {
  $("#bases").hidden = !bases.length;
  const rows = bases.map((row) => [
    row.basis === inUse ? `${row.basis} (in use)` : row.basis,
    percent(row.mean_error_pct),
    percent(row.worst_error_pct),
  ]);
  table($("#bases table"), ["Basis", "Average error", "Worst error"], rows);
}
