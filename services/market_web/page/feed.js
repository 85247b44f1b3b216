// This module reads the HTTP feed, and says how far its values can be relied on.

export const MARKETS = { US: "United States", CA: "Canada" };
const STALE_DAYS = 7;
const HISTORY_DAYS = 730;
const MS_PER_DAY = 86400000;

// Fetch a route's JSON. Return null if nothing like that is published.
export async function get(path) {
  const response = await fetch(`v1/${path}`);
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

// Fetch the points of every curve in the two years up to this one. They come as CSV, which is far smaller, so each
// property is a string.
export async function getCurvePoints(curve) {
  const from = new Date(Date.parse(curve.date) - HISTORY_DAYS * MS_PER_DAY).toISOString().slice(0, 10);
  const response = await fetch(`v1/curves?from=${from}&format=csv`);
  const csv = await response.text();
  const [names, ...rows] = csv.trim().split("\n").map((text) => text.split(","));
  return rows.map((cells) => Object.fromEntries(names.map((name, place) => [name, cells[place]])));
}

// List the warnings that some published values call for. There must be at least one value.
export function warningsAbout(values) {
  const latest = values.reduce((a, b) => (a.date >= b.date ? a : b));
  const days = Math.floor((Date.now() - Date.parse(latest.date)) / MS_PER_DAY);
  const warnings = [];
  if (days > STALE_DAYS) {
    warnings.push(`Stale: the latest figures are from ${latest.date}, ${days.toLocaleString("en-US")} days ago.`);
  }
  if (values.some((value) => value.thin && value.date === latest.date)) {
    warnings.push("Thin market: fewer carriers quoted than the method asks for.");
  }
  if (values.some((value) => value.made_up)) {
    warnings.push("Made up: these figures come from generated quotes, not from a market.");
  }
  return warnings;
}
