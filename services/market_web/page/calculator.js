// The calculator's form.

import { $, BLUE, chart, dollars } from "./draw.js";

const form = $("#calculator form");
let asked = null;

function showFieldsForKind() {
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(form.elements.form.value);
  }
}

function refuse(problem) {
  const field = form.elements[problem.loc?.at(-1)];
  $("#refusal").textContent = field ? `${field.labels[0].firstChild.textContent.trim()}: ${problem.msg}` : problem.msg;
  $("#refusal").hidden = false;
  $("#answer").hidden = true;
  asked = null;
}

// With `again`, repeats the last question on a new curve, whatever has been typed since.
export async function calculate({ again = false } = {}) {
  if (!again) {
    const filled = [...new FormData(form)].filter(([, text]) => text !== "");
    asked = Object.fromEntries(filled.map(([name, text]) => [name, Number.isNaN(Number(text)) ? text : Number(text)]));
  }
  if (!asked) return;
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(asked) };
  const answer = await fetch("v1/calculator", request).then((response) => response.json(), () => ({ detail: "The server cannot be reached." }));
  if (answer.detail) return refuse(Array.isArray(answer.detail) ? answer.detail[0] : { msg: answer.detail });

  $("#refusal").hidden = true;
  $("#answer").hidden = false;
  $("#income-value").textContent = dollars(answer.income_value);
  $("#answer-detail").textContent = `Income Value on ${answer.valuation_date}, of which ${dollars(answer.guaranteed_value)} does not depend on survival. ` +
    `Duration ${answer.duration_years.toFixed(1)} years; mortality ${answer.basis}.`;
  $("#disclosure").textContent = answer.disclosure;
  const bars = [["Expected payments", "expected", "#b5cbe6"], ["Present value", "present_value", BLUE]].map(([name, key, color]) =>
    ({ type: "bar", name, x: answer.years.map((row) => row.year), y: answer.years.map((row) => row[key]), marker: { color } }));
  await chart($("#payments-chart"), bars, { title: { text: "Year" } }, { tickprefix: "$" });
}

form.elements.form.addEventListener("change", showFieldsForKind);
form.addEventListener("submit", (event) => { event.preventDefault(); calculate(); });
showFieldsForKind();
