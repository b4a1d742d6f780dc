// The form's scripts are joined into one, in the order that render.py gives. The request itself is
// the only record of what has been entered: each control shows and changes one slot of it.

const form = JSON.parse(document.getElementById("outline").textContent);

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const isReference = (value) =>
  isObject(value) && !("type" in value) && typeof (value.ref ?? value.run) === "string";
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const own = (holder, key) => (holder && Object.hasOwn(holder, key) ? holder[key] : undefined);
const spaced = (name) => String(name).replaceAll("_", " ");
const SCALARS = ["number", "whole", "text"];

/** A place in the request. What holds it is made when it is first given a value. */
function slotIn(parent, key, blank = () => ({})) {
  const pointer = `${parent.pointer}/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`;
  return {
    parent,
    pointer,
    id: `at${encodeURI(pointer.toWellFormed())}`,
    get: () => own(parent.get(), key),
    set(value) {
      form.errors = form.errors.filter((error) => !isWithin(error.pointer, pointer));
      if (value === undefined) return void delete parent.get()?.[key];
      if (parent.get() == null) parent.set(blank());
      // Plain assignment would mistake a user's key `__proto__`.
      const property = { value, enumerable: true, writable: true, configurable: true };
      Object.defineProperty(parent.get(), key, property);
    },
  };
}

const ROOT = { pointer: "", id: "at", get: () => form.request };
const isWithin = (pointer, outer) => `${pointer}/`.startsWith(`${outer}/`);

function fits(kind, value) {
  if (isReference(value)) return kind.form === "stored" || kind.form === "run";
  if (isObject(value) && kind.shape) {
    const { type, known_by } = form.shapes[kind.shape];
    return known_by ? known_by in value : (value.type ?? null) === type;
  }
  if (isObject(value)) return kind.form === "map" || kind.form === "patch";
  if (Array.isArray(value)) return kind.form === "list";
  if (kind.form === "choice") return kind.choices.includes(value);
  const forms = { string: ["text"], boolean: ["flag"], number: ["number", "whole"] };
  return forms[typeof value]?.includes(kind.form);
}

/** A new value of a kind. A list that is needed starts with one item. */
function blankOf(kind) {
  if (kind.form === "list") return kind.items[0].shape ? [blankOf(kind.items[0])] : [];
  if (!kind.shape) return kind.form === "map" ? {} : undefined;
  const { type, known_by, fields } = form.shapes[kind.shape];
  if (known_by) return { [known_by]: null };
  const lists = fields.filter((field) => field.required && field.kinds[0].form === "list");
  const filled = Object.fromEntries(lists.map((field) => [field.name, blankOf(field.kinds[0])]));
  return type ? { type, ...filled } : filled;
}

function isSet(field, holder) {
  const value = own(holder, field.name);
  return value != null && !same(value, field.default);
}

function applies(field, fields, holder) {
  return field.conditions.every(({ field: name, among, holds, despite }) => {
    const value = own(holder, name) ?? fields.find((other) => other.name === name).default;
    const isGiven = Array.isArray(value) ? value.length > 0 : Boolean(value);
    return (among.length ? among.includes(value) : isGiven) === holds || Boolean(own(holder, despite));
  });
}

const THOUSANDS = /^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?%?$/;

/** From `60,000`, `4%` or `1e-4`. A comma that is not between thousands is refused. */
function numberIn(text) {
  const bare = text.trim().replace("−", "-").replace(/\s+%$/, "%");
  const plain = THOUSANDS.test(bare) ? bare.replaceAll(",", "") : bare;
  const found = /^([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d+))?(%?)$/i.exec(plain);
  // Moving the point in the text makes 7% exactly 0.07.
  const number = found && Number(`${found[1]}e${Number(found[2] ?? 0) - (found[3] ? 2 : 0)}`);
  if (Number.isFinite(number)) return number;
  throw Error(`“${text}” is not a number. Write it like 0.04, 4% or 60,000.`);
}

function numberText(number, holds) {
  if (holds === "percent") {
    const [digits, exponent] = number.toExponential().split("e");
    return `${Number(`${digits}e${Number(exponent) + 2}`)}%`;
  }
  const isLarge = Math.abs(number) >= 10_000 && Math.abs(number) < 1e16;
  return isLarge ? number.toLocaleString("en", { maximumFractionDigits: 20 }) : String(number);
}

function numbersIn(text) {
  if (/^\S*,\S*$/.test(text.trim()))
    throw Error("Put spaces between numbers, and a point for decimals.");
  return text
    .trim()
    .split(/,?[\s;]+/)
    .filter(Boolean)
    .map(numberIn);
}

function jsonIn(text) {
  return JSON.parse(text, (key, value) => {
    if (typeof value === "number" && !Number.isFinite(value)) throw Error(`${key} is too large`);
    return value;
  });
}

/** On one line wherever it fits. */
function jsonText(value, indent = "") {
  const inner = `${indent}  `;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const items = Object.entries(value).map(
    ([key, item]) => (open === "{" ? `${JSON.stringify(key)}: ` : "") + jsonText(item, inner),
  );
  const line = open + items.join(", ") + close;
  if (inner.length + line.length <= 100) return line;
  return `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}

const fetchedNames = new Map();

/** The states, covariates and cash flows of a stored object; nothing until they have come. */
function namesOf(reference) {
  const query = new URLSearchParams(
    reference.ref ? { ref: reference.ref } : { run: reference.run },
  );
  if (!fetchedNames.has(`${query}`)) {
    fetchedNames.set(`${query}`, {});
    fetch(`${location.origin}${location.pathname.replace(/\/new\/[^/]*$/, "")}/names?${query}`)
      .then((answer) => answer.json())
      .then((names) => fetchedNames.set(`${query}`, names))
      .then(draw, () => {});
  }
  return fetchedNames.get(`${query}`);
}

function* holdersOf(slot) {
  for (let outer = slot.parent; outer; outer = outer.parent) {
    if (isObject(outer.get())) yield outer.get();
  }
}

function statesOf(model, livingOnly) {
  if (isReference(model)) return namesOf(model)[livingOnly ? "living" : "states"];
  const moves = model?.transitions ?? model?.rows;
  if (!Array.isArray(model?.states) || !Array.isArray(moves)) return undefined;
  return model.states.filter((name) => !livingOnly || moves.some((move) => move?.from === name));
}

/** Those of the model that the slot lies in, or else of the nearest one beside it. */
function statesFor(slot, livingOnly) {
  for (const holder of holdersOf(slot)) {
    if (holder.target && holder.target !== "model") return undefined;
    if (holder.transitions || holder.type === "transition_table") return statesOf(holder, false);
    const model = holder.model ?? holder.bases?.[0]?.model;
    if (model) return statesOf(model, livingOnly);
  }
}

function cashFlowsOf(product) {
  const flows = isReference(product) ? namesOf(product).cash_flows : product?.cash_flows;
  return Array.isArray(flows) ? flows.filter((flow) => flow?.name) : undefined;
}

/** The names that a text may be, where they are known. */
function namesFor(holds, slot) {
  if (holds === "table") return form.tables;
  if (holds === "target") return form.targets;
  let names;
  if (holds === "state" || holds === "living state") names = statesFor(slot, holds !== "state");
  if (holds === "cash flow") {
    const product = [...holdersOf(slot)].find((holder) => holder.type) ?? form.request.product;
    const benefits = cashFlowsOf(product)?.filter((flow) => (flow.kind ?? "benefit") === "benefit");
    names = benefits?.map((flow) => flow.name);
  }
  return names?.length ? names : undefined;
}
