// The form's scripts are joined into one, in the order that render.py gives. The request itself is
// the only record of what has been entered: each control shows and changes one slot of it.

const form = JSON.parse(document.getElementById("outline").textContent);

const page = document.getElementById("editor");
const address = (path) => `${location.origin}${page.dataset.root}${path}`;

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

const LARGEST_PLAIN_FACTOR = 20;

/** From `1.1`, `110%` or `+10%`. A bare 110 is more likely a percentage than a factor. */
function factorIn(text) {
  const bare = text.trim().replace("−", "-");
  if (/^[-+].*%$/.test(bare)) return Number((1 + numberIn(bare)).toPrecision(15));
  const factor = numberIn(bare.replace(/^[×x*] ?/, ""));
  if (factor < LARGEST_PLAIN_FACTOR || !/^[\d.,]+$/.test(bare)) return factor;
  throw Error(`Write ${bare}% for a percentage, or ×${bare} for so many times.`);
}

function numberText(number, holds) {
  if (holds === "factor" && number >= LARGEST_PLAIN_FACTOR) return `×${number}`;
  if (holds === "percent") {
    const [digits, exponent] = number.toExponential().split("e");
    return `${Number(`${digits}e${Number(exponent) + 2}`)}%`;
  }
  const isLarge = Math.abs(number) >= 10_000 && Math.abs(number) < 1e16;
  return isLarge ? number.toLocaleString("en", { maximumFractionDigits: 20 }) : String(number);
}

const LONGEST_RUN = 2_000;

/** Also from `50 to 75`, or `50 to 75 by 5`: all of them, or a range's two ends. */
function numbersIn(text, holds) {
  const run = /^([\d.]+) *(?:to|-|–) *([\d.]+)(?: +by +([\d.]+))?$/.exec(text.trim());
  if (run && !/ -\d/.test(text)) {
    const [first, last, step] = [run[1], run[2], run[3] ?? "1"].map(numberIn);
    if (holds === "range") return [first, last];
    const length = Math.floor((last - first) / step + 1e-9) + 1;
    if (!(length > 0 && length <= LONGEST_RUN)) throw Error("That run is empty, or too long.");
    return Array.from({ length }, (_, place) => Number((first + place * step).toPrecision(12)));
  }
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
