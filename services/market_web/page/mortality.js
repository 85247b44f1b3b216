// This module draws the survival and the life expectancies that the quotes imply.

import { $, BLUE, ORANGE, SEXES, chart, line, notices, percent, table } from "./draw.js";
import { MARKETS, warningsAbout } from "./feed.js";

const SEX_COLORS = { M: BLUE, F: ORANGE };

export function showMortality(fit) {
  $("#mortality .when").textContent = `${MARKETS[fit.market]}, ${fit.date}`;
  const warnings = warningsAbout([fit]);
  if (!fit.converged || fit.ages.some((age) => !age.identified)) {
    warnings.push("Unreliable: the quotes do not pin this fit down.");
  }
  notices($("#mortality"), warnings);

  const traces = [];
  for (const [sex, color] of Object.entries(SEX_COLORS)) {
    const points = fit.survival.filter((point) => point.sex === sex);
    traces.push(line(`${SEXES[sex]}, implied`, points, "age", "implied_pct", color));
    traces.push(line(`${SEXES[sex]}, table`, points, "age", "table_pct", color, "dot"));
  }
  chart($("#survival-chart"), traces, { title: { text: "Age" } }, { ticksuffix: "%" });

  const everyTenYears = fit.ages.filter((row) => row.age % 10 === 5);
  const rows = everyTenYears.map((row) => [
    `${SEXES[row.sex]} ${row.age}`,
    row.life_expectancy.toFixed(1),
    row.table_life_expectancy.toFixed(1),
    percent(row.loading_pct, 1),
  ]);
  table($("#expectancy"), ["Years still to live", "Implied", `Table (${fit.basis})`, "Loading"], rows);
  $("#mortality-notes").textContent = fit.notes.join(" ");
}
