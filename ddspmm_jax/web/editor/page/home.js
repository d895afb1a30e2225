// The editor's first page: the results that it may open, and a new estimate from dropped files.

import { $, element, setText, tell } from "../../report/page/text.js";
import { askJson } from "./server.js";
import { readTime } from "./typed.js";

const SCORE = /\.(midi?|kar|rmi|smf|mxl|musicxml|xml|csv|tsv|txt)$/i;
// What people have a score as, though its notes cannot be read from it.
const PRINTED = /\.(pdf|png|jpe?g|gif|webp|hei[cf]|tiff?|bmp|svg|docx?|odt)$/i;
const NATIVE = /\.(msc[zx]|sib|musx?|dorico|capx?|ly|abc|nwc|gp\d?|gpx|mei|krn)$/i;
const POLL_MS = 400;

const form = $("form");
const address = (name) => `results/${encodeURIComponent(name)}/`;
const accepted = new Map(); // each field's files
let used = new Set(); // the fields whose files went to the last job, and may be another piece's
let failed = false; // whether that job did
let maxBytes = Infinity;
let watching = false; // whether this page has seen the job run, and so should open its result
let timer = 0;

function showProgress(text, percent) {
  $("#job").hidden = !text;
  $("fieldset").disabled = Boolean(text);
  setText($("#job span"), text);
  if (percent) $("progress").value = percent;
  else $("progress").removeAttribute("value");
}

const progressOf = ({ name, stage, percent }) =>
  `${name}: ${stage ? `${stage}, ${percent}%` : "reading, and following the score…"}`;

async function update(request = askJson("status")) {
  try {
    const { job, results, folder, max_bytes } = await request;
    const running = job?.state === "running";
    maxBytes = max_bytes;
    setText($("#folder"), folder);
    $("#known").hidden = !results.length;
    if ($("#results").children.length !== results.length) {
      $("#results").replaceChildren(
        ...results.map((name) => element("li", {}, element("a", { href: address(name) }, name))),
      );
    }
    showProgress(running ? progressOf(job) : "", job?.percent);
    failed = job?.state === "failed";
    if (failed) tell(job.message);
    if (job?.state === "done" && watching) {
      showProgress(`Opening ${job.name}…`);
      clear();
      location.assign(address(job.name));
    }
    watching = running;
    clearTimeout(timer);
    if (running) timer = setTimeout(update, POLL_MS);
  } catch (error) {
    showProgress("");
    tell(error.message);
  }
}

// Says so, if one of these files is neither a recording nor a score.
function refuses(files) {
  const file = files.find(
    ({ name, type }) => PRINTED.test(name) || NATIVE.test(name) || type.startsWith("image/"),
  );
  const remedy = NATIVE.test(file?.name)
    ? "Export it from its program"
    : "A page or a picture holds no notes; get the piece";
  tell(file ? `${file.name} is no score that can be read. ${remedy} as MusicXML or MIDI.` : "");
  return Boolean(file);
}

function fill(input, files) {
  const transfer = new DataTransfer();
  for (const file of files) transfer.items.add(file);
  input.files = transfer.files;
  accepted.set(input, files);
}

// Browsers keep a form through Back, but the next recording is another piece.
function clear() {
  form.reset();
  accepted.clear();
  used.clear();
}

for (const input of form.querySelectorAll("[type=file]")) {
  input.onchange = () => {
    const isRefused = refuses([...input.files]);
    fill(input, isRefused ? (accepted.get(input) ?? []) : [...input.files]);
    if (!isRefused) used.delete(input.name);
  };
}

form.onsubmit = (event) => {
  event.preventDefault();
  const body = new FormData(form);
  try {
    for (const name of ["start", "end"]) body.set(name, body.get(name).trim() && readTime(body.get(name)));
  } catch (error) {
    $("details").open = true;
    tell(error.message);
    return;
  }
  if ([...body.values()].reduce((sum, value) => sum + (value.size ?? 0), 0) > maxBytes) {
    tell(
      `That is more than the editor takes at once, ${maxBytes >> 20} MiB. Cut the recording, or save it as FLAC.`,
    );
    return;
  }
  tell("");
  showProgress("Copying the files…");
  watching = true;
  used = new Set(["mixture", "score"]);
  update(askJson("job", { method: "POST", body }));
};

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    form.classList.toggle("over", type === "dragover");
  });
}
addEventListener("drop", ({ dataTransfer }) => {
  if ($("fieldset").disabled) return;
  const files = [...dataTransfer.files].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  if (refuses(files)) return;
  const kinds = Map.groupBy(files, (file) => (SCORE.test(file.name) ? "score" : "mixture"));
  if (kinds.get("mixture")?.length > 1) {
    tell(
      `Which is the recording: ${kinds
        .get("mixture")
        .map((file) => file.name)
        .join(" or ")}? Choose the files below.`,
    );
    return;
  }
  for (const [name, some] of kinds) {
    fill(form.elements[name], some);
    used.delete(name);
  }
  if (!kinds.size || !form.checkValidity()) return;
  // Only another try at a failed recording goes on with a file of the last job.
  const [kept] = used;
  if (!kept || (failed && kept === "mixture")) form.requestSubmit();
  else
    tell(
      `${form.elements[kept].files[0].name} is from the last run. Drop another in its place, or press Estimate.`,
    );
});

$("#stop").onclick = () => update(askJson("job", { method: "DELETE" }));
addEventListener("pageshow", ({ persisted }) => {
  if (!persisted) return;
  clear();
  update();
});
await update();
document.body.dataset.ready = "true";
