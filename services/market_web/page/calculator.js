// This module runs the forms of the two calculators.

import { $, BLUE, chart, dollars, percent } from "./draw.js";

const PALE_BLUE = "#b5cbe6";
const contractForm = $("#calculator form");
const offersForm = $("#offers form");
// The contract that was last submitted, or null if its form has been edited since.
let contract = null;

// Show only the fields that apply to the chosen kind of annuity. The others are disabled, so they are not sent.
function showFieldsForKind() {
  const kind = contractForm.elements.form.value;
  for (const label of contractForm.querySelectorAll("[data-for]")) {
    const applies = label.dataset.for.split(" ").includes(kind);
    label.hidden = !applies;
    label.control.disabled = !applies;
  }
}

function queryString(form) {
  return String(new URLSearchParams(new FormData(form)));
}

// Send a form's request, and return the answer. Return null if it is refused, or if the form changed meanwhile.
async function ask(form, address, request) {
  const before = queryString(form);
  const answer = await fetch(address, request)
    .then((response) => response.json())
    .catch(() => ({ detail: "The server cannot be reached." }));
  if (queryString(form) !== before) return null;
  const alert = form.querySelector("[role=alert]");
  alert.hidden = !answer.detail;
  if (!answer.detail) return answer;
  alert.textContent = describeRefusal(form, answer.detail);
  return null;
}

// Word a refusal, which is either a sentence or a list of problems. A field is named by its label on the form.
function describeRefusal(form, detail) {
  if (!Array.isArray(detail)) return detail;
  const [problem] = detail;
  const field = form.elements[problem.loc?.at(-1)];
  if (!field) return problem.msg;
  const label = field.labels[0].firstChild.textContent.trim();
  return `${label}: ${problem.msg}`;
}

function readContract() {
  const fields = {};
  for (const [name, text] of new FormData(contractForm)) {
    if (text === "") continue;
    fields[name] = Number.isNaN(Number(text)) ? text : Number(text);
  }
  return fields;
}

// Value the contract that was last submitted, if there is one, on the latest curve.
export async function valueContract() {
  if (!contract) return;
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(contract) };
  const answer = await ask(contractForm, "v1/calculator", request);
  $("#answer").hidden = !answer;
  if (!answer) return;
  $("#income-value").textContent = dollars(answer.income_value);
  $("#answer-detail").textContent =
    `Income Value on ${answer.valuation_date}, of which ${dollars(answer.guaranteed_value)} does not depend on survival. ` +
    `Duration ${answer.duration_years.toFixed(1)} years; mortality ${answer.basis}.`;
  $("#disclosure").textContent = answer.disclosure;
  const traces = [
    bars("Expected payments", answer.years, "expected", PALE_BLUE),
    bars("Present value", answer.years, "present_value", BLUE),
  ];
  await chart($("#payments-chart"), traces, { title: { text: "Year" } }, { tickprefix: "$" });
}

function bars(name, years, property, color) {
  return { type: "bar", name, x: years.map((row) => row.year), y: years.map((row) => row[property]), marker: { color } };
}

async function compareOffers() {
  const answer = await ask(offersForm, `v1/longevity-yield?${queryString(offersForm)}`);
  $("#offers .answer").hidden = !answer;
  if (!answer) return;
  $("#offers .figure").textContent = percent(answer.yearly_pct);
  $("#offers .sentence").textContent = answer.sentence;
  $("#offers .small").textContent =
    `The implied longevity yield is the same rate compounded continuously: ${percent(answer.value_pct, 3)}.`;
}

// An edit hides the last answer, which would not be true of the new inputs.
contractForm.addEventListener("input", () => {
  contract = null;
  $("#answer").hidden = true;
  $("#refusal").hidden = true;
});
offersForm.addEventListener("input", () => {
  $("#offers .answer").hidden = true;
  $("#offers .notice").hidden = true;
});
contractForm.addEventListener("submit", (event) => {
  event.preventDefault();
  contract = readContract();
  valueContract();
});
offersForm.addEventListener("submit", (event) => {
  event.preventDefault();
  compareOffers();
});
contractForm.elements.form.addEventListener("change", showFieldsForKind);
showFieldsForKind();
