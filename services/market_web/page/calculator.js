// The two calculators' forms.

import { $, BLUE, chart, dollars, percent } from "./draw.js";

const form = $("#calculator form"), offers = $("#offers form");
let asked = null;

function showFieldsForKind() {
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(form.elements.form.value);
  }
}

// The answer; or null if it is a refusal, which is shown under the field's own label, or if the form has changed since.
async function ask(from, address, request) {
  const filled = () => String(new URLSearchParams(new FormData(from))), before = filled();
  const answer = await fetch(address, request).then((response) => response.json()).catch(() => ({ detail: "The server cannot be reached." }));
  if (filled() !== before) return null;
  const alert = from.querySelector("[role=alert]");
  alert.hidden = !answer.detail;
  if (!answer.detail) return answer;
  const problem = Array.isArray(answer.detail) ? answer.detail[0] : { msg: answer.detail }, field = from.elements[problem.loc?.at(-1)];
  alert.textContent = field ? `${field.labels[0].firstChild.textContent.trim()}: ${problem.msg}` : problem.msg;
  return null;
}

// With `again`, repeats the last question on a new curve.
export async function calculate({ again = false } = {}) {
  if (!again) {
    const filled = [...new FormData(form)].filter(([, text]) => text !== "");
    asked = Object.fromEntries(filled.map(([name, text]) => [name, Number.isNaN(Number(text)) ? text : Number(text)]));
  }
  if (!asked) return;
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(asked) };
  const answer = await ask(form, "v1/calculator", request);
  $("#answer").hidden = !answer;
  if (!answer) return;
  $("#income-value").textContent = dollars(answer.income_value);
  $("#answer-detail").textContent = `Income Value on ${answer.valuation_date}, of which ${dollars(answer.guaranteed_value)} does not depend on survival. ` +
    `Duration ${answer.duration_years.toFixed(1)} years; mortality ${answer.basis}.`;
  $("#disclosure").textContent = answer.disclosure;
  const bars = [["Expected payments", "expected", "#b5cbe6"], ["Present value", "present_value", BLUE]].map(([name, key, color]) =>
    ({ type: "bar", name, x: answer.years.map((row) => row.year), y: answer.years.map((row) => row[key]), marker: { color } }));
  await chart($("#payments-chart"), bars, { title: { text: "Year" } }, { tickprefix: "$" });
}

async function compare() {
  const answer = await ask(offers, `v1/longevity-yield?${new URLSearchParams(new FormData(offers))}`);
  $("#offers .answer").hidden = !answer;
  if (!answer) return;
  $("#offers .figure").textContent = percent(answer.yearly_pct);
  $("#offers .sentence").textContent = answer.sentence;
  $("#offers .small").textContent = `The implied longevity yield is the same rate compounded continuously: ${percent(answer.value_pct, 3)}.`;
}

form.addEventListener("input", () => { asked = null; $("#answer").hidden = $("#refusal").hidden = true; });
offers.addEventListener("input", () => { $("#offers .answer").hidden = $("#offers .notice").hidden = true; });
offers.addEventListener("submit", (event) => { event.preventDefault(); compare(); });
form.elements.form.addEventListener("change", showFieldsForKind);
form.addEventListener("submit", (event) => { event.preventDefault(); calculate(); });
showFieldsForKind();
