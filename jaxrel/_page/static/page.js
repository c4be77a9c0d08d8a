// Sends each choice to the server, in order, and draws the state that comes back.
"use strict";

const POLL_MILLISECONDS = 400;
const byId = (id) => document.getElementById(id);

let state = null;
let form = null;
let queue = Promise.resolve();
let waiting = 0;
let polling = null;

function address(path, more = {}) {
  return `${path}?${new URLSearchParams({ token: document.body.dataset.token, ...more })}`;
}

function showError(text) {
  byId("error").textContent = text ?? "";
  byId("error").hidden = !text;
}

async function ask(url, request) {
  let response;
  try {
    response = await fetch(url, request);
  } catch {
    throw new Error("jaxrel does not answer. Is 'jaxrel open' still running?");
  }
  if (response.headers.get("content-type") !== "application/json") throw new Error(await response.text());
  return response.json();
}

// An error stays on show through the rest of a batch, such as several dropped files.
function send(url, body) {
  if (!waiting++) showError(null);
  byId("busy").textContent = "Reading…";
  document.body.setAttribute("aria-busy", "true");
  queue = queue.then(async () => {
    try {
      const answer = await ask(url, body === undefined ? {} : { method: "POST", body });
      if (answer.error) showError(answer.error);
      if (answer.sheets) state = answer;
      // A refused choice must not stay in its control.
      if (answer.error) ["files", "columns", "labels", "filters", "window", "settings"].forEach((id) => drawnFrom.delete(id));
    } catch (error) {
      showError(error.message);
    }
    if (--waiting) return;
    if (state) render();
    byId("busy").textContent = "";
    document.body.setAttribute("aria-busy", "false");
  });
}

function choose(choice) {
  send(address("choose"), JSON.stringify(choice));
}

function setOptions(values) {
  choose({ action: "set", values });
}

function addFiles(files) {
  const limit = Number(document.body.dataset.limit);
  // A recipe speaks of the other files, so it goes last.
  const isRecipe = (file) => file.name.toLowerCase().endsWith(".toml");
  for (const file of [...files].sort((a, b) => isRecipe(a) - isRecipe(b))) {
    if (file.size <= limit) send(address("files", { name: file.name }), file);
  }
  const large = [...files].find((file) => file.size > limit);
  if (large) showError(`${large.name} is more than the ${limit / 2 ** 20} MB which the page takes. Name it on the command line instead.`);
}

function render() {
  const { sheets, options, labels, filters, chart, guessed, fleet } = state;
  form ??= state.form;
  byId("undo").disabled = !state.canUndo;
  byId("example").hidden = sheets.length > 0;
  byId("drop").classList.toggle("small", sheets.length > 0);
  draw("files", sheets.map((sheet) => [sheet.title, sheet.use, sheet.rows]), () => filesSection(state));
  draw("columns", [sheets, filters.map((filter) => filter.column)], () => columnsSection(state));
  draw("labels", [labels, options.cause], () => labelsSection(state));
  draw("filters", filters, () => filtersSection(state));
  draw("window", [chart, options, guessed], () => windowSection(state));
  draw("settings", [sheets.length, options], () => settingsSection(state));
  draw("figures", fleet, () => figuresSection(state));
  const asked = fleet && [fleet.failures > 0, fleet.covariates, fleet.lengths, fleet.unit, fleet.lateEntry];
  draw("analysis", asked, () => analysisSection(state, form));
  draw("summary", state.revision, () => summarySection(state));
  renderAnalysis();
}

function renderAnalysis() {
  const { analysis } = state;
  const wasRunning = Boolean(byId("cancel"));
  draw("progress", [analysis?.status, analysis?.steps], () => progressSection(state));
  draw("report", analysis?.status === "done" && analysis, () => reportSection(state));
  if (byId("stale")) byId("stale").hidden = analysis.revision === state.revision;
  clearTimeout(polling);
  if (analysis?.status === "running") {
    byId("seconds").textContent = `${analysis.seconds} s`;
    if (!wasRunning) byId("progress").scrollIntoView({ block: "center" });
    polling = setTimeout(poll, POLL_MILLISECONDS);
  } else if (wasRunning && analysis.status === "done" && analysis.revision === state.revision) {
    byId("report-heading").focus();
    byId("report").scrollIntoView();
  }
}

async function poll() {
  try {
    const analysis = await ask(address("progress"));
    // An answer to a choice may have come in the meantime, and is newer.
    if (state.analysis?.status === "running") state.analysis = analysis;
    renderAnalysis();
  } catch (error) {
    showError(error.message);
  }
}

byId("undo").addEventListener("click", () => choose({ action: "undo" }));
byId("example").addEventListener("click", () => choose({ action: "example" }));
byId("browse").addEventListener("click", () => byId("picker").click());
byId("picker").addEventListener("change", (event) => {
  addFiles(event.target.files);
  event.target.value = "";
});
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  addFiles(event.dataTransfer.files);
});
send(address("state"));
