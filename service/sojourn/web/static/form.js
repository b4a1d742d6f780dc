// The page: the form or its JSON, and sending the request.

const asJson = document.getElementById("as-json");
const json = document.getElementById("json");

/** The name comes first, then what is needed, and the scenarios last. */
function inOrder(fields) {
  const rank = ({ name, required }) => ({ label: 0, scenarios: 3 })[name] ?? (required ? 1 : 2);
  const isAlwaysShown = (field) => field.name === "label" || field.name === "scenarios";
  const ordered = fields.toSorted((one, other) => rank(one) - rank(other));
  return ordered.map((field) => ({ ...field, usual: field.usual || isAlwaysShown(field) }));
}

/** For the browser's Back and Reload. */
const keep = () => history.replaceState({ request: form.request }, "");
let keeping;

function draw() {
  const controls = asJson.checked ? [] : objectControl({ shape: form.root }, ROOT);
  update(document.getElementById("fields"), h("div", {}, controls).children);
  json.parentElement.hidden = !asJson.checked;
  clearTimeout(keeping);
  keeping = setTimeout(keep, 300);
}

/** Whether the text is a request, which then takes the place of the form's. */
function takeJson() {
  try {
    const request = jsonIn(json.value);
    if (!isObject(request)) throw Error("it must be an object, between { and }");
    form.request = request;
    memory.clear();
    return true;
  } catch (error) {
    json.setCustomValidity(`This cannot be read: ${error.message}`);
    return json.reportValidity();
  }
}

let isSent = false;
addEventListener("pageshow", () => (isSent = false));
addEventListener("beforeunload", keep);

/** Once, however often the button is pressed. */
function send() {
  if (isSent) return;
  isSent = true;
  const fields = Object.entries(form.request).filter(([, value]) => value !== null);
  const texts = fields.map(([name, value]) => [
    name,
    ["label", "name"].includes(name) ? value : JSON.stringify(value),
  ]);
  if (document.getElementById("as-job")?.checked) texts.push(["as-job", "on"]);
  const carrier = Object.assign(document.createElement("form"), {
    method: "post",
    action: page.action,
  });
  const inputs = texts.map(([name, value]) => h("input", { type: "hidden", name, value }));
  document.body.append(carrier);
  update(carrier, inputs);
  keep();
  HTMLFormElement.prototype.submit.call(carrier);
}

/** The cell at fault, or the first within what is. Never a list that would replace what was typed. */
function blamedControl() {
  const id = `at${encodeURI(form.errors[0].pointer.toWellFormed())}`;
  const controls = document.querySelectorAll("#fields :is(input, select, textarea):not(.how)");
  const within = [...controls].find((control) => isWithin(control.id, id));
  return within ?? [...controls].findLast((control) => control.id && isWithin(id, control.id));
}

asJson.checked = false;
asJson.addEventListener("change", () => {
  if (asJson.checked ? page.reportValidity() : takeJson()) json.value = jsonText(form.request);
  else asJson.checked = !asJson.checked;
  draw();
});
json.addEventListener("input", () => json.setCustomValidity(""));
page.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!asJson.checked || takeJson()) send();
});
const reveal = ({ target }) => {
  for (let fold = target; (fold = fold.parentElement.closest("details"));) fold.open = true;
};
page.addEventListener("invalid", reveal, true);

form.shapes[form.root].fields = inOrder(form.shapes[form.root].fields);
const arrival = performance.getEntriesByType("navigation")[0]?.type;
if (["back_forward", "reload"].includes(arrival) && history.state) form.request = history.state.request;
draw();
if (form.errors.length) (blamedControl() ?? document.querySelector(".alert"))?.focus();
