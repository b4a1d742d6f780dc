// Controls for single values, and the drawing of all controls.

/** Describes an element. Text among its children is never read as markup. */
const h = (tag, properties = {}, ...children) => ({
  tag,
  properties,
  children: children.flat(Infinity).filter((child) => child || child === 0),
});

/** Makes an element's children as described, keeping those that stay, and with them the focus. */
function update(parent, children) {
  const counts = {};
  const keyed = children.map((child) => {
    const tag = child.tag ?? "text";
    const name = child.properties?.key ?? child.properties?.id;
    return [`${tag} ${name ?? (counts[tag] = (counts[tag] ?? 0) + 1)}`, child];
  });
  const wanted = new Set(keyed.map(([key]) => key));
  for (const node of [...parent.childNodes]) if (!wanted.has(node.key)) node.remove();
  const kept = new Map([...parent.childNodes].map((node) => [node.key, node]));
  keyed.forEach(([key, child], place) => {
    const made = () =>
      child.tag ? document.createElement(child.tag) : document.createTextNode("");
    const node = kept.get(key) ?? made();
    if (parent.childNodes[place] !== node)
      parent.insertBefore(node, parent.childNodes[place] ?? null);
    if (child.tag) updateElement(node, child);
    else node.data = child;
    node.key = key;
  });
}

function updateElement(element, { properties, children }) {
  const { value, fault, ...rest } = properties;
  update(element, children);
  for (const [name, given] of Object.entries(rest)) {
    if (!name.includes("-")) element[name] = given ?? "";
    else if (given) element.setAttribute(name, given);
    else element.removeAttribute(name);
  }
  if (value !== undefined && (element.value !== value || element.tagName === "OPTION")) {
    element.value = value;
  }
  element.setCustomValidity?.(fault ?? "");
}

/** What the page keeps beside the request, by slot, until slots move. */
const memory = new Map();

function remembered(slot, what, first) {
  const key = `${slot.pointer} ${what}`;
  if (!memory.has(key)) memory.set(key, first());
  return memory.get(key);
}

function forget(slot) {
  for (const key of memory.keys()) {
    if (key.startsWith(`${slot.pointer}/`) && !key.endsWith(" open")) memory.delete(key);
  }
}

const drawing = (change) => (event) => {
  change(event.target);
  draw();
};

function button(text, action, label = null) {
  return h(
    "button",
    { type: "button", key: text, "aria-label": label, onclick: drawing(action) },
    text,
  );
}

/** `about` holds the control's `label` or `describedBy`, and perhaps `default`, `required` and `fault`. */
function named(slot, about) {
  return {
    id: slot.id,
    required: Boolean(about.required),
    fault: about.fault,
    "aria-label": about.label,
    "aria-describedby": about.describedBy,
    "aria-invalid": form.errors.some((error) => isWithin(error.pointer, slot.pointer)) && "true",
  };
}

/** Text that cannot be read stays as typed, and keeps the form from being sent. */
function typed(slot, about, read, write, rows = 0) {
  const draft = remembered(slot, "draft", () => ({}));
  const written = (value) => (value == null ? "" : write(value));
  const properties = {
    ...named(slot, about),
    ...(rows ? { rows } : { type: "text" }),
    spellcheck: false,
    autocomplete: "off",
    placeholder: written(about.default),
    value: draft.text ?? written(slot.get()),
    fault: draft.fault,
    oninput: drawing((input) => {
      Object.assign(draft, { text: input.value, fault: undefined });
      try {
        slot.set(input.value.trim() ? read(input.value) : undefined);
      } catch (error) {
        draft.fault = error.message;
      }
    }),
    // It is written back as it was understood. Nothing moves, so a click that caused this lands.
    onchange: ({ target }) => {
      if (draft.fault) return;
      delete draft.text;
      target.value = written(slot.get());
    },
  };
  return h(rows ? "textarea" : "input", properties);
}

/** Each option is `[text, value]`. */
function select(properties, options, chosen, choose) {
  const place = options.findIndex(([, value]) => same(value, chosen));
  const onchange = drawing((element) => choose(options[element.selectedIndex][1]));
  const listed = options.map(([text], index) => h("option", { value: `${index}` }, text));
  return h("select", { ...properties, value: `${Math.max(place, 0)}`, onchange }, listed);
}

function choiceControl(slot, about, choices, text = String) {
  const given = slot.get() ?? undefined;
  const values = [...new Set([...choices, given ?? choices[0]])];
  const others = values.filter((value) => value !== about.default);
  const first = [about.default == null ? "" : text(about.default), undefined];
  const options = [first, ...others.map((value) => [text(value), value])];
  return select(named(slot, about), options, given, slot.set);
}

function scalarIn(kinds, text) {
  if (kinds[0].form === "text") return text.trim();
  try {
    return kinds[0].holds === "factor" ? factorIn(text) : numberIn(text);
  } catch (error) {
    if (kinds.some((kind) => kind.form === "text")) return text.trim();
    throw error;
  }
}

const scalarText = (kinds, value) =>
  typeof value === "number" ? numberText(value, kinds[0].holds) : String(value);

function scalarControl(kinds, slot, about) {
  const names = namesFor(kinds[0].holds, slot);
  if (names) return choiceControl(slot, about, names);
  return typed(
    slot,
    about,
    (text) => scalarIn(kinds, text),
    (value) => scalarText(kinds, value),
  );
}

function flagControl(slot, about) {
  const checked = slot.get() ?? about.default ?? false;
  const onchange = drawing((box) => slot.set(box.checked));
  return h("input", {
    ...named(slot, about),
    required: false,
    type: "checkbox",
    checked,
    onchange,
  });
}

function ticks(names, slot, about, unasked = []) {
  const given = slot.get() ?? unasked;
  const boxes = [...new Set([...names, ...given])].map((name) => {
    const onchange = drawing((box) => {
      const chosen = box.checked ? [...given, name] : given.filter((other) => other !== name);
      slot.set(chosen.length ? chosen : undefined);
    });
    const fault = about.required && !given.length ? "Tick at least one." : undefined;
    const box = h("input", { type: "checkbox", checked: given.includes(name), onchange, fault });
    return h("label", { key: name }, box, ` ${name}`);
  });
  const group = { id: slot.id, className: "ticks", role: "group", tabIndex: -1 };
  return h("div", { ...group, "aria-label": about.label ?? about.title }, boxes);
}

/** A button for each name of the file that the list lacks. */
function suggestions(names, slot) {
  const given = slot.get() ?? [];
  const adding = (name) => () => {
    memory.delete(`${slot.pointer} draft`);
    slot.set([...given, name]);
  };
  const lacking = names.filter((name) => !given.includes(name));
  const buttons = lacking.map((name) => button(`+ ${name}`, adding(name), `Add ${name}`));
  return h("div", { className: "chips" }, buttons);
}

/** Numbers on one line, names one to a line, and a matrix a row to a line. */
function plainListControl({ items, holds }, slot, about) {
  const names = namesFor(items[0].holds, slot);
  if (names) return ticks(names, slot, about, items[0].holds === "table" ? form.usual : []);
  const numbers = (row) =>
    row.map((item) => (item >= 10_000 ? item : scalarText(items, item))).join(" ");
  const lines = (text) =>
    text
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
  const rows = Math.min((slot.get()?.length ?? 0) + 1, 8);
  if (items[0].form === "text") {
    const hinted = { ...about, default: about.default?.length ? about.default : ["One to a line"] };
    const box = typed(slot, hinted, lines, (value) => value.join("\n"), Math.max(rows, 2));
    return [box, suggestions(suggestionsFor(items[0].holds, slot), slot)];
  }
  if (items[0].form !== "list") return typed(slot, about, (text) => numbersIn(text, holds), numbers);
  const matrix = (value) => value.map((row) => [row].flat().join(" ")).join("\n");
  return typed(slot, about, (text) => lines(text).map((line) => numbersIn(line)), matrix, Math.max(rows, 2));
}

/** For what fits no control, so that nothing in the request is hidden. */
const jsonControl = (slot, about) => typed(slot, { ...about, default: null }, jsonIn, jsonText, 2);
