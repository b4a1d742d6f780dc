// Reads the chosen file again whenever an answer changes, and saves it when asked to.

const page = document.getElementById("upload");
const [file, exposures, name, questions, outcome] = [
  "file",
  "exposures",
  "name",
  "questions",
  "outcome",
].map((id) => document.getElementById(id));
let round = 0;
let hasHadFile = false;

/** A repeated field's pairs are sent one to a line. */
function answers() {
  const given = new Map();
  for (const control of page.querySelectorAll("[name]")) {
    if (!control.value.trim() || control.closest("[hidden]")) continue;
    const earlier = "repeated" in control.dataset ? (given.get(control.name) ?? []) : [];
    const kept = earlier.filter((pair) => pair !== control.dataset.replaces);
    const isOverruled = given.has(control.name) && !("repeated" in control.dataset);
    if (!isOverruled) given.set(control.name, [...kept, ...control.value.trim().split(/\s*\n\s*/)]);
  }
  return new URLSearchParams([...given].map(([field, lines]) => [field, lines.join("\n")]));
}

/** Some questions arise only after certain answers. An open question counts as its first choice. */
function hideIdleQuestions() {
  const given = answers();
  for (const list of questions.querySelectorAll("select")) {
    if (!list.value) given.append(list.name, list.options[1].value);
  }
  const holds = ([field, choice]) => given.getAll(field).join("\n").split("\n").includes(choice);
  for (const question of questions.children) {
    const ways = JSON.parse(question.dataset.when);
    const pairs = (way) => way.split("&").map((pair) => pair.split(/=(.*)/s));
    question.hidden = ways.length > 0 && !ways.some((way) => pairs(way).every(holds));
  }
}

/** Questions that were answered stay. The others are as the latest reading asks them. */
function show(html) {
  const read = new DOMParser().parseFromString(html, "text/html");
  const asked = [...read.querySelectorAll(".question")];
  const standing = new Set();
  for (const question of [...questions.children]) {
    const again = asked.find((other) => other.dataset.key === question.dataset.key);
    const isAnswered = !question.hidden && question.querySelector("[name]").value;
    if (again ? again.innerHTML === question.innerHTML : isAnswered)
      standing.add(question.dataset.key);
    else question.remove();
    if (again) question.dataset.when = again.dataset.when;
  }
  for (const question of asked) {
    if (standing.has(question.dataset.key)) question.remove();
    else questions.append(question);
  }
  hideIdleQuestions();
  name.placeholder = read.querySelector("[data-name]")?.dataset.name ?? "";
  outcome.replaceChildren(...(read.querySelector("main") ?? read.body).childNodes);
}

async function send(isSaving) {
  const [own, query, body] = [++round, answers(), new FormData()];
  if (!isSaving && !file.files.length && !query.has("soa_table")) return;
  body.append("file", file.files[0] ?? new Blob());
  if (exposures.files.length) body.append("exposures", exposures.files[0]);
  if (file.files.length) query.set("filename", file.files[0].name);
  query.set("dry_run", !isSaving);
  outcome.textContent = "Reading…";
  try {
    const address = `${location.origin}${location.pathname}?${query}`;
    const answer = await fetch(address, { method: "POST", body });
    const text = await answer.text();
    if (own !== round) return;
    if (!answer.headers.get("content-type").startsWith("text/html"))
      throw Error(JSON.parse(text).detail);
    show(text);
    if (isSaving) (outcome.querySelector("h2, .alert") ?? outcome).focus();
  } catch (error) {
    outcome.textContent = error.message;
  }
}

let pause;
page.addEventListener("change", ({ target }) => {
  if (target === name) {
    name.value = name.value
      .trim()
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .replaceAll("ß", "ss")
      .replace(/[^\w.-]+/g, "-")
      .replace(/^[_.-]+/, "");
  }
  if (target.closest("details") && target.value && !("repeated" in target.dataset)) {
    // A setting that is given by hand takes the place of the question about it.
    [...questions.children].find((question) => question.dataset.key === target.name)?.remove();
  }
  if (target === file) {
    questions.replaceChildren();
    // The last file's name, settings and exposures say nothing of this one.
    const others = hasHadFile ? page.querySelectorAll("#name, details :is([name], [type=file])") : [];
    for (const control of others) control.value = "";
    hasHadFile = true;
  }
  hideIdleQuestions();
  clearTimeout(pause);
  pause = setTimeout(send, 250, false); // the arrow keys pass through many choices
});
page.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(pause);
  send(true);
});
