// This is the page's entry point. It redraws the published figures whenever something is published.

import { valueContract } from "./calculator.js";
import { showCurve } from "./curve.js";
import { $ } from "./draw.js";
import { MARKETS, get, getCurvePoints } from "./feed.js";
import { showIndices } from "./indices.js";
import { showMortality } from "./mortality.js";

const REDRAW_PAUSE_MS = 500;
const RECONNECT_PAUSE_MS = 2000;

let events;
let needsRedraw = false;
let isDrawing = false;

// Fetch everything that is published, and draw it.
async function refresh() {
  const published = await get("series");
  const getIfPublished = (series, path) => (published.includes(series) ? get(path) : null);
  const [curve, bases, indices, ...fits] = await Promise.all([
    getIfPublished("curve:US", "curves/latest"),
    getIfPublished("curve:US", "curves/latest/bases"),
    get("indices"),
    ...Object.keys(MARKETS).map((market) => getIfPublished(`mortality:${market}`, `mortality/latest?market=${market}`)),
  ]);
  const curvePoints = curve ? await getCurvePoints(curve) : [];
  const chosenMarket = $("#market").value || "US";
  const mortality = fits.find((fit) => fit?.market === chosenMarket) ?? fits.find(Boolean);

  $("#empty h2").textContent = indices.length || mortality ? "No curve is published yet" : "Nothing is published yet";
  showSections({ empty: !curve, curve, sample: curve, calculator: curve, indices: indices.length, mortality });
  if (curve) showCurve(curve, curvePoints, bases ?? []);
  if (indices.length) await showIndices(indices, curvePoints);
  if (mortality) showMortality(mortality);
  if (curve) await valueContract();
}

// Show each section, and its link, only if it has content. The keys are the sections' ids.
function showSections(contents) {
  for (const [id, content] of Object.entries(contents)) {
    for (const part of document.querySelectorAll(`#${id}, nav [href="#${id}"]`)) part.hidden = !content;
  }
}

// Refresh the page, and retry until that succeeds. A back-fill publishes thousands of values at once, so redraws are
// spaced out and never overlap.
async function redraw() {
  needsRedraw = true;
  if (isDrawing) return;
  isDrawing = true;
  while (needsRedraw) {
    needsRedraw = false;
    try {
      await refresh();
    } catch (error) {
      needsRedraw = true;
      console.warn(error);
    }
    const isOffline = needsRedraw && events.readyState !== EventSource.OPEN;
    $("#offline").hidden = !isOffline;
    await new Promise((resolve) => setTimeout(resolve, REDRAW_PAUSE_MS));
  }
  isDrawing = false;
}

// Subscribe to the events. The browser reconnects by itself, unless it has closed the connection for good.
function listen() {
  events = new EventSource("v1/events");
  for (const name of ["ready", "curve", "index", "mortality"]) events.addEventListener(name, redraw);
  events.onerror = () => {
    $("#offline").hidden = false;
    if (events.readyState === EventSource.CLOSED) setTimeout(listen, RECONNECT_PAUSE_MS);
  };
}

$("#market").addEventListener("change", redraw);
listen();
