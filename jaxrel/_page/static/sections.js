// Each section of the page, drawn from the state that the server sends.
"use strict";

const UNANSWERED = "?";
const MEANINGS = [
  [UNANSWERED, "Choose…"],
  ["failure", "Failure"],
  ["pm", "Preventive maintenance"],
  ["end", "End of the record"],
  ["scrapped", "Scrapped"],
  ["", "Leave these rows out"],
];
const UNITS = ["minutes", "hours", "days", "weeks", "years"].map((unit) => [unit, unit]);
const SETTINGS = {
  system: ["With no column of ids", [["", "Ask"], ["false", "All rows are one system"], ["row", "Each row is a system"]]],
  unit: ["Unit of time", [["", "Automatic"], ...UNITS]],
  downtime_unit: ["Unit of outages", [["", "That of the ages"], ["seconds", "seconds"], ...UNITS]],
  ties: ["Events at one time", [["", "Ask"], ["keep", "Keep all"], ["drop-duplicates", "Drop exact duplicates"], ["merge", "Merge them"]]],
  unmatched: ["Rows that have no place", [["", "Ask"], ["drop", "Leave them out"], ["after-end", "Leave out those after the end"]]],
  id_match: ["Ids spelt alike", [["", "Ask"], ["loose", "Are one system"], ["exact", "Are different systems"]]],
  decimal: ["Decimal mark", [["", "Automatic"], [".", "Point"], [",", "Comma"]]],
  separator: ["Separator", [["", "Automatic"], [",", "Comma"], [";", "Semicolon"], ["\t", "Tab"], ["|", "Bar"], [" ", "Space"]]],
  date_format: ["Format of dates", "Such as %d/%m/%Y, or serial"],
  encoding: ["Code page", "Such as cp1252"],
};

function message(id, parts) {
  const piece = (part, i) =>
    part.set ? button(`${id}-${i}`, part.text, () => setOptions(part.set), { class: "inline" }) : part.text;
  return parts.map(piece);
}

function filesSection({ sheets, uses }) {
  const row = (sheet, i) => {
    const attributes = { id: `use-${i}`, "aria-label": `What ${sheet.title} holds`, class: sheet.use ? null : "open" };
    const use = committing(list(attributes, uses, sheet.use), (value) => choose({ action: "use", sheet: i, use: value }));
    const names = sheet.columns.slice(0, 8).map((column) => column.name).join(", ");
    const remove = button(`remove-${i}`, "Remove", () => choose({ action: "remove", sheet: i }), { "aria-label": `Remove ${sheet.title}` });
    return html(
      "tr",
      {},
      html("th", { scope: "row" }, sheet.title, html("small", {}, names, sheet.columns.length > 8 && ", …")),
      html("td", { class: "number" }, sheet.rows === null ? "" : `${number(sheet.rows)}\u00a0rows`),
      html("td", { class: "control" }, use, " ", remove),
    );
  };
  return sheets.length ? table(["Table", "", "It holds"], sheets.map(row)) : null;
}

function columnsSection({ sheets, filters }) {
  const filtered = filters.map((filter) => filter.column);
  const row = (sheet, i, column, j) => {
    const attributes = { id: `role-${i}-${j}`, "aria-label": `Role of ${column.name} in ${sheet.title}` };
    const role = committing(list(attributes, sheet.roles, column.role), (value) =>
      choose({ action: "role", sheet: i, column: column.name, role: value }),
    );
    const isFiltered = filtered.includes(column.name);
    const toggle = () => choose({ action: "filter", column: column.name, excluded: isFiltered ? null : [] });
    const filter = { id: `filter-${i}-${j}`, type: "checkbox", checked: isFiltered, "aria-label": `Filter by ${column.name}`, onchange: toggle };
    const sizes = `${column.kind}, ${number(column.distinct)} different${column.blank ? `, ${number(column.blank)} blank` : ""}`;
    return html(
      "tr",
      { class: ["", "ignore", "categories"].includes(column.role) ? null : "used" },
      html("th", { scope: "row" }, column.name, html("small", {}, sizes)),
      html("td", {}, column.samples.map((text) => html("span", { class: "sample" }, text))),
      html("td", { class: "control" }, role, column.guessed && html("span", { class: "guess" }, "a guess: check it")),
      html("td", { class: "control" }, column.few && html("input", filter)),
    );
  };
  const tables = sheets.map((sheet, i) => {
    if (["", "unused"].includes(sheet.use) || !sheet.columns.length) return null;
    const rows = sheet.columns.map((column, j) => row(sheet, i, column, j));
    return [html("h3", {}, sheet.title), table(["Column", "For example", "Role", "Filter"], rows)];
  });
  const hint = "Say which column names the system, which dates the event, and which says what happened.";
  return tables.some(Boolean) ? [html("h2", {}, "Columns"), html("p", { class: "hint" }, hint), tables] : null;
}

function labelsSection({ labels, options }) {
  if (!labels) return null;
  const row = ({ label, text, rows, meaning }, i) => {
    const own = label.toLowerCase();
    const taken = own === "*" || MEANINGS.some(([key]) => key === own);
    const entries = taken ? MEANINGS : [...MEANINGS, [own, "Maintenance of its own type"]];
    const attributes = { id: `label-${i}`, "aria-label": `Meaning of ${text}`, class: meaning === null ? "open" : null };
    const choice = list(attributes, meaning === null ? entries : entries.slice(1), meaning ?? UNANSWERED);
    committing(choice, (value) => value !== UNANSWERED && setOptions({ labels: { [label]: value || null } }));
    return html("tr", {}, html("th", { scope: "row" }, text), html("td", { class: "number" }, number(rows)), html("td", { class: "control" }, choice));
  };
  const open = labels.rows.filter((one) => one.meaning === null);
  const rest = committing(list({ id: "label-rest" }, MEANINGS, UNANSWERED), (value) => {
    if (value !== UNANSWERED) setOptions({ labels: Object.fromEntries(open.map((one) => [one.label, value || null])) });
  });
  const asCause = (event) => setOptions({ cause: event.target.checked ? labels.column : null });
  const cause = html("input", { id: "labels-are-causes", type: "checkbox", checked: options.cause === labels.column, onchange: asCause });
  return [
    html("h2", {}, "Labels"),
    html("p", { class: "hint" }, `What does each label in “${labels.column}” mean? None is guessed.`),
    html("div", { class: "scroll" }, table(["Label", "", "Meaning"], labels.rows.map(row))),
    html(
      "div",
      { class: "row" },
      open.length > 1 && html("label", {}, `All ${open.length} that are still open: `, rest),
      html("label", {}, cause, " These labels also say what failed"),
    ),
  ];
}

function filtersSection({ filters }) {
  const group = ({ column, values }, i) => {
    const change = (event) => {
      const boxes = [...event.target.closest("fieldset").querySelectorAll("input")];
      exclude(values.filter((_, j) => !boxes[j].checked));
    };
    const exclude = (some) => choose({ action: "filter", column, excluded: some.map((value) => value.label) });
    const box = (value, j) =>
      html(
        "label",
        {},
        html("input", { id: `keep-${i}-${j}`, type: "checkbox", checked: value.kept, onchange: change }),
        ` ${value.label || "(blank)"} `,
        html("small", {}, number(value.rows)),
      );
    const ends = values.length > 4 && html(
      "div",
      { class: "row" },
      button(`keep-all-${i}`, "All", () => exclude([]), { class: "inline" }),
      button(`keep-none-${i}`, "None", () => exclude(values), { class: "inline" }),
    );
    return html("fieldset", {}, html("legend", {}, `Keep the rows in which ${column} is`), values.map(box), ends);
  };
  return filters.length ? [html("h2", {}, "Filter"), filters.map(group)] : null;
}

// One end of the window, or the age zero: a list of ways to say it, and a box for a value.
function boundField(state, option, title, ways) {
  const { chart, options } = state;
  const given = options[option] ?? "";
  const column = state.sheets.flatMap((sheet) => sheet.columns).find((one) => one.role === option);
  const entries = [...ways, ["value", chart.dated ? "On a date" : "At a value"]];
  if (column) entries.push(["column", `As in “${column.name}”`]);
  if (typeof given === "object") entries.push(["column", "By system, as in the recipe"]);
  const named = ways.some(([key]) => key === String(given || ""));
  const way = column || typeof given === "object" ? "column" : named && given !== 0 ? given || "" : "value";
  const present = chart.window?.[option === "end" ? 1 : 0] ?? chart.edges.at(option === "end" ? -1 : 0);
  const set = (value) => setOptions({ [option]: value === "" ? null : value });
  const choice = committing(list({ id: `${option}-way` }, entries, way), (key) => {
    if (key !== "column") set(key === "value" ? momentText(chart, present) : key);
  });
  const attributes = { id: `${option}-value`, "aria-label": `${title}: value`, value: given, placeholder: chart.dated ? "YYYY-MM-DD" : null };
  const box = way === "value" && committing(html("input", attributes), (text) => set(text.trim()));
  return field(title, choice, box, state.guessed.includes(option) && html("span", { class: "guess" }, "a guess: check it"));
}

function windowSection(state) {
  const { chart, options } = state;
  if (!chart) return null;
  const per = chart.dated ? `Events per ${chart.period}` : `Events per ${chart.period} units of time`;
  const legend = chart.labelled && [html("span", { class: "failures" }, " ■"), " failures ", html("span", { class: "other" }, "■"), " other events."];
  const unknown = options.in_service === "unknown";
  const origins = [["unknown", "Not known"], ["first", "At each one's first row"]];
  if (!chart.dated || !options.in_service) origins.unshift(["", chart.dated ? "Choose…" : "At zero: the times are ages"]);
  return [
    html("h2", {}, "Window of the records"),
    html("p", { class: "hint" }, `${per}.`, legend, " All time between the handles counts as observed. Drag them, or use the arrow keys."),
    drawChart(chart, setOptions),
    html(
      "div",
      { class: "fields" },
      boundField(state, "in_service", "When the systems were new", origins),
      boundField(state, "entry", "Records start", unknown ? [["", "With the first row"]] : [["", "When each system was new"], ["first", "With the first row"]]),
      boundField(state, "end", "Records end", [["", "At each system's last row"], ["last", "With the log's last row"]]),
    ),
  ];
}

function settingsSection({ sheets, options }) {
  if (!sheets.length) return null;
  const control = ([option, [title, entries]]) => {
    const value = String(options[option] ?? "");
    if (option === "system" && !entries.some(([key]) => key === value)) return null;
    const id = `setting-${option}`;
    const input = Array.isArray(entries) ? list({ id }, entries, value) : html("input", { id, value, placeholder: entries });
    return field(title, committing(input, (text) => setOptions({ [option]: text === "false" ? false : text || null })));
  };
  const fields = html("div", { class: "fields" }, Object.entries(SETTINGS).map(control));
  return html("details", { id: "more" }, html("summary", { id: "more-summary" }, "More settings"), fields);
}

function figuresSection({ fleet }) {
  if (!fleet) return null;
  return [
    html("h2", {}, "Plain figures"),
    facts(fleet.figures),
    html(
      "div",
      { class: "row" },
      download("recipe.toml", "Download the recipe"),
      html("span", { class: "hint" }, "Save it beside the files. The next export then needs only ", html("code", {}, fleet.command)),
    ),
  ];
}

function download(name, text) {
  return html("a", { id: `download-${name.split(".")[0]}`, class: "button", href: address(`download/${name}`), download: name }, text);
}

function analysisSection({ fleet }, form) {
  if (!fleet?.failures) return null;
  const kept = (control, name) => build(control, { oninput: () => (form[name] = control.value) }, []);
  const input = (name, placeholder) => kept(html("input", { id: `form-${name}`, value: form[name], placeholder }), name);
  form.covariates = (form.covariates ?? []).filter((name) => fleet.covariates.includes(name));
  if (!fleet.lengths.includes(form.length)) form.length = "";
  const box = (name, i) => {
    const change = (event) => {
      form.covariates = form.covariates.filter((other) => other !== name).concat(event.target.checked ? [name] : []);
    };
    return html("label", {}, html("input", { id: `covariate-${i}`, type: "checkbox", checked: form.covariates.includes(name), onchange: change }), ` ${name}`);
  };
  const lengths = [["", "Nothing"], ...fleet.lengths.map((name) => [name, name])];
  const pasts = [["", "Assume nothing"], ["minimal", "Repairs took no age away"], ["renewed", "Systems were as good as new"]];
  return [
    html("h2", {}, "Analysis"),
    html("p", { class: "hint" }, "The usual models are compared, and the best is tested and used for a forecast. All of this is optional."),
    fleet.covariates.length > 0 && html("fieldset", {}, html("legend", {}, "May explain the rate"), fleet.covariates.map(box)),
    html(
      "div",
      { class: "fields" },
      field(`Forecast for (${fleet.unit ?? "units of time"})`, input("horizon", "Automatic")),
      !fleet.unit && field("Name of the unit of time", input("unit", "Such as hours")),
      fleet.lengths.length > 0 && field("Failures are in proportion to", kept(list({ id: "form-length" }, lengths, form.length), "length")),
      fleet.lateEntry && field("Before the records began", kept(list({ id: "form-unobserved" }, pasts, form.unobserved ?? ""), "unobserved")),
      field("Cost of a failure", input("failure_cost")),
      field("Cost of maintenance", input("pm_cost")),
    ),
    button("analyse", "Run the analysis", () => choose({ action: "analyse", form }), { class: "main" }),
  ];
}

function progressSection({ analysis }) {
  if (!analysis || analysis.status === "done") return null;
  if (analysis.status === "cancelled") return html("p", { role: "status" }, "The analysis was cancelled. Your choices are kept.");
  if (analysis.status === "failed") return html("p", { class: "problem", role: "alert" }, analysis.problem);
  return [
    html(
      "div",
      { class: "row" },
      html("progress", { value: analysis.share, "aria-label": "Analysis" }),
      html("span", { id: "seconds" }),
      button("cancel", "Cancel", () => choose({ action: "cancel" })),
    ),
    html("ul", { class: "hint" }, ["Compiling the models", ...analysis.steps].map((step) => html("li", {}, step))),
  ];
}

function reportSection({ analysis }) {
  if (analysis?.status !== "done") return null;
  return [
    html("h2", { id: "report-heading", tabindex: -1 }, "Report"),
    html("p", { id: "stale", class: "doubt", hidden: true }, "The choices have changed since this report was made. Run the analysis again."),
    html("div", { class: "row" }, download("report.html", "Download the report"), analysis.ranked && download("ranked.csv", "Download the ranked list")),
    html("iframe", { title: "Report", sandbox: "", src: address("report") }),
  ];
}

function summarySection({ sheets, fleet, problem, doubts, leftOut, assumed }) {
  if (!sheets.length) return null;
  const counts = fleet && [
    ["Systems", number(fleet.systems), "count-systems"],
    ["Failures", number(fleet.failures), "count-failures"],
    ["Maintenance", number(fleet.maintenance), "count-maintenance"],
    ["Exposure", fleet.exposureText, "count-exposure"],
    ["Rows left out", number(fleet.leftOut), "count-left-out"],
  ];
  const items = (name, messages) => html("ul", {}, messages.map((parts, i) => html("li", {}, message(`${name}-${i}`, parts))));
  const fold = (id, title, messages) =>
    messages.length > 0 && html("details", { id, open: true }, html("summary", { id: `${id}-summary` }, title), items(id, messages));
  return [
    html("h2", {}, fleet ? "As it is read now" : "One thing to settle"),
    problem && html("p", { id: "problem", class: "problem" }, message("problem", problem)),
    fleet && facts(counts, { class: "counts" }),
    doubts.map((parts, i) => html("p", { class: "doubt" }, message(`doubt-${i}`, parts))),
    fleet && facts([["From", fleet.window[0]], ["To", fleet.window[1]]], { class: "hint" }),
    fold("left-out", "Left out", leftOut),
    fold("assumed", "Assumed", assumed),
  ];
}
