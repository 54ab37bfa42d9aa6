// The workbench. Every choice goes into the address, and the service renders what follows from it.

import { clearBrush, watchBrush } from "./brush.js";
import { changeParameters, refresh } from "./refresh.js";
import { ask, byId, send, sleep } from "./requests.js";

const UPLOAD_PATIENCE = 900; // seconds
const REMEMBERED_UNITS = "workbench-units";
let changes = 0;
let isSending = false;

async function change(parameters) {
  const own = ++changes;
  await changeParameters(parameters);
  while (own === changes && byId("working") && !document.body.matches(".adrift")) {
    await sleep(0.1);
    await refresh();
  }
  // A stretch that was refused stays marked, so that one can see what to change.
  if (own === changes && (byId("chosen") || !byId("use-all"))) clearBrush();
}

/** Boxes that share a name are one option. An empty one of them takes its placeholder. */
function valueOf(form, name) {
  const all = [...form.elements].filter((each) => each.name === name && !each.matches(":disabled"));
  const boxes = all.filter((each) => each.type !== "radio" || each.checked);
  // A tablet's number pad may have only a comma for decimals. The box then shows how it was read.
  for (const box of boxes) if (box.inputMode === "decimal" && box.value.includes(",")) box.value = box.value.replaceAll(",", ".");
  const text = (box) => box.value.trim();
  if (boxes.length < 2) return boxes.length ? text(boxes[0]) : "";
  if (!boxes.some(text)) return "";
  return boxes.map((box) => text(box) || box.placeholder).join(",");
}

function take(field) {
  const form = field.form;
  if (field.id === "objective") {
    for (const group of form.querySelectorAll("[data-for]")) {
      group.hidden = group.disabled = !group.dataset.for.split(" ").includes(field.value);
    }
  }
  const names = field.id === "objective" ? [...form.elements].map((each) => each.name).filter(Boolean) : [field.name];
  const parameters = Object.fromEntries(names.map((name) => [name, valueOf(form, name)]));
  // Half of today's settings is not yet a mistake.
  if (field.name === "current" && /^,|,,/.test(parameters.current)) parameters.current = "";
  // The time comes from a column or from the rows, and never from both.
  const rival = { time: "dt", dt: "time" }[field.name];
  if (rival && field.value) parameters[rival] = form.elements[rival].value = "";
  if (field.name === "units") localStorage.setItem(REMEMBERED_UNITS, field.value);
  if (form.id === "stretch") clearBrush();
  change(parameters);
}

document.addEventListener("change", ({ target }) => {
  if (target.id === "file") upload([...target.files]);
  else if (target.dataset.table) addTable(target);
  else if (target.form?.matches("[data-options]") && target.id !== "ms") take(target);
});

document.addEventListener("input", ({ target }) => {
  if (target.id !== "ms") return;
  byId("asked").value = Number(target.value).toFixed(2);
  take(target);
});

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.dataset.delete) remove(button.dataset);
  if (button?.dataset.removeTable) changeTables(() => send(button.dataset.removeTable, undefined, { method: "DELETE" }));
  if (!button?.dataset.set) return;
  const parameters = JSON.parse(button.dataset.set);
  if ("from" in parameters) showStretch(["", ""]);
  change(parameters);
});

function showStretch(ends) {
  const { from, to } = byId("stretch").elements;
  [from.value, to.value] = ends;
}

watchBrush((ends, isOver) => {
  showStretch(ends);
  if (isOver) change({ from: ends[0], to: ends[1] });
});

async function remove({ delete: id, name }) {
  if (!confirm(`Delete ${name} from the service, for everyone?`)) return;
  try {
    await send(`/api/v1/recordings/${id}`, undefined, { method: "DELETE" });
  } catch (failure) {
    if (failure.status !== 404) return alert(`It is not deleted. ${failure.message}`);
  }
  if (location.pathname === "/workbench") refresh();
  else location.assign("/workbench");
}

async function sendFile(method, path, file, parameters) {
  const headers = { "Content-Type": "application/octet-stream", "X-CSRF-Token": byId("top").dataset.csrf };
  const address = `${path}?${new URLSearchParams({ name: file.name, ...parameters })}`;
  return JSON.parse(await ask(address, { method, headers, body: file, patience: UPLOAD_PATIENCE }));
}

async function addTable(chooser) {
  const [file] = chooser.files;
  if (!file) return;
  await changeTables(() => {
    // A browser may take the service's early refusal of a large body for a lost connection.
    if (file.size > Number(chooser.dataset.limit)) throw new Error(`${file.name} is too large for a table with a row for each loop.`);
    return sendFile("PUT", chooser.dataset.table, file, { units: byId("table-units")?.value ?? "" });
  });
  chooser.value = "";
}

async function changeTables(request) {
  byId("table-refused").textContent = "";
  try {
    await request();
  } catch (failure) {
    byId("table-refused").textContent = failure.message;
    return;
  }
  scrollTo(0, 0);
  await change({});
}

async function upload(files) {
  if (isSending || !files.length) return;
  const [file] = files;
  const { limit, limitText } = byId("drop").dataset;
  byId("not-taken").textContent = "";
  isSending = true;
  try {
    if (files.length > 1) throw new Error("Drop one file at a time.");
    if (!file.size) throw new Error(`${file.name} is empty, or is a folder.`);
    if (file.size > Number(limit)) {
      throw new Error(`${file.name} has more than the limit of ${limitText}: export fewer tags or a shorter time.`);
    }
    byId("sending").textContent = `Reading ${file.name}…`;
    const { id } = await sendFile("POST", "/api/v1/recordings", file, { fit: false });
    const units = localStorage.getItem(REMEMBERED_UNITS);
    location.assign(`/workbench/${id}${units ? `?${new URLSearchParams({ units })}` : ""}`);
  } catch (failure) {
    byId("not-taken").textContent = failure.message;
  } finally {
    byId("sending").textContent = byId("file").value = "";
    isSending = false;
  }
}

// The whole window takes a drop: the browser would otherwise leave the page to show the file.
if (byId("drop")) {
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    document.body.classList.add("dropping");
  });
  document.addEventListener("dragleave", () => document.body.classList.remove("dropping"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    upload([...event.dataTransfer.files]);
  });
}
