// These helpers put figures on the page. Text goes in as text, never as HTML.

export const $ = (selector) => document.querySelector(selector);
export const BLUE = "#1f5fa8";
export const ORANGE = "#c2571a";
export const GREEN = "#2a7d5f";
export const GREY = "#6b7480";
export const SEXES = { M: "Male", F: "Female" };

export const percent = (value, digits = 2) => (value == null ? "" : `${value.toFixed(digits)}%`);
export const dollars = (value) => value.toLocaleString("en-US", { style: "currency", currency: "USD" });

export function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Fill a table. The first cell of each row is that row's header.
export function table(target, headers, rows) {
  target.replaceChildren();
  target.createTHead().insertRow().append(...headers.map((text) => element("th", text, { scope: "col" })));
  const body = target.createTBody();
  for (const [first, ...rest] of rows) {
    body.insertRow().append(element("th", first, { scope: "row" }), ...rest.map((text) => element("td", text)));
  }
}

// Replace a section's notices.
export function notices(section, texts) {
  const shown = texts.map((text) => element("p", text, { className: "notice" }));
  section.querySelector(".notices").replaceChildren(...shown);
}

// Make a Plotly trace from the properties `x` and `y` of each row.
export function line(name, rows, x, y, color, dash = "solid") {
  const mode = rows.length < 10 ? "lines+markers" : "lines";
  return { name, mode, x: rows.map((row) => row[x]), y: rows.map((row) => row[y]), line: { color, dash } };
}

// Draw or redraw a chart, and return a promise of its completion.
export function chart(target, traces, xaxis, yaxis) {
  const axis = { fixedrange: true, automargin: true, gridcolor: "#e8ebf0", zeroline: false };
  const layout = {
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, hoverformat: ",.2f", ...yaxis },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    font: { family: "system-ui, sans-serif" },
    hovermode: "x unified",
    showlegend: true,
    barmode: "overlay",
  };
  return Plotly.react(target, traces, layout, { responsive: true, displayModeBar: false });
}
