// Controls for lists of objects, and for values by name.

const ROWS_IN_THE_OPEN = 12;
const ROWS_AT_ONCE = 50;

/** Whether each of its items fits on one line of a table. */
function isTabular(shape) {
  const fields = shape?.fields;
  const isPlain = (own) =>
    !holdsObjects(own) && own.form !== "patch" && own.items[0]?.form !== "list";
  return fields?.every((field) => !field.conditions.length && field.kinds.every(isPlain));
}

function focusOn(slot) {
  draw();
  const controls = [...document.querySelectorAll("#fields :is(input, select, textarea)")];
  controls.find((control) => isWithin(control.id, slot.id))?.focus();
}

function listControl(kind, slot) {
  const [item] = kind.items;
  const rows = slot.get() ?? [];
  const shape = shapeOfRows(item, slot);
  const title = shape?.title.replace(/.* row$/, "Row") ?? "Group";
  const blamed = form.errors.filter(({ pointer }) => pointer.startsWith(`${slot.pointer}/`));
  const page = remembered(slot, "page", () => {
    const row = parseInt(blamed[0]?.pointer.slice(slot.pointer.length + 1)) || 0;
    return { first: row - (row % ROWS_AT_ONCE) };
  });
  const remove = (place, text = "Remove") => {
    const action = (pressed) => {
      pressed.closest("fieldset.wide, .field")?.querySelector(":scope > .actions button")?.focus();
      forget(slot);
      slot.set(rows.length > 1 ? rows.toSpliced(place, 1) : undefined);
    };
    return button(text, action, `Remove ${title.toLowerCase()} ${place + 1}`);
  };
  const add = button(`Add ${title.toLowerCase()}`, () => {
    const name = item.shape === "Scenario" ? { name: `scenario ${rows.length + 1}` } : {};
    slot.set([...rows, shape ? { ...blankOf(item), ...name } : blankOf(item)]);
    page.first = rows.length - (rows.length % ROWS_AT_ONCE);
    Object.assign(
      remembered(slot, "open", () => ({})),
      { open: true, seen: true },
    );
    focusOn(slotIn(slot, rows.length));
  });
  const content = () => {
    const places = [...rows.keys()].slice(page.first, page.first + ROWS_AT_ONCE);
    const asTable = isTabular(shape) && places.every((place) => isPlainRow(shape, rows[place]));
    const shown = asTable
      ? table(shape, slot, places, remove)
      : cards(kind, slot, places, remove, title);
    const turn = (text, by) => button(text, () => (page.first += by));
    const earlier = page.first > 0 && turn("Earlier rows", -ROWS_AT_ONCE);
    return [
      shown,
      earlier,
      page.first + ROWS_AT_ONCE < rows.length && turn("Later rows", ROWS_AT_ONCE),
    ];
  };
  const summary = `${rows.length.toLocaleString("en")} rows`;
  const isLong = rows.length > ROWS_IN_THE_OPEN;
  const listed = isLong
    ? folded(slot, summary, content, blamed.length > 0)
    : rows.length > 0 && content();
  const pasting = isTabular(shape) && h("div", { key: "pasting" }, pastingControl(shape, slot));
  return [listed, h("div", { className: "actions", key: "actions" }, add), pasting];
}

const isPlainRow = (shape, row) =>
  isObject(row) &&
  Object.keys(row).every((name) => shape.fields.some((field) => field.name === name));

function cards(kind, slot, places, remove, title) {
  return places.map((place) => {
    const item = slotIn(slot, place);
    const name = typeof item.get()?.name === "string" ? `: ${item.get().name}` : ` ${place + 1}`;
    const content = control(kind.items, item, { title, label: title + name });
    const legend = h("legend", {}, title + name);
    const last = remove(place, `Remove ${title.toLowerCase()}`);
    return h(
      "fieldset",
      { className: "card", key: item.id },
      legend,
      errorsAt(item),
      content,
      last,
    );
  });
}

const columnsState = (shape, slot) =>
  remembered(slot, "columns", () => ({ all: shape.fields.length <= 5, used: new Set() }));

/** A column that has been in use stays. */
function columnsOf(shape, slot) {
  const [rows, state] = [slot.get() ?? [], columnsState(shape, slot)];
  const isUsed = (field) => field.required || field.usual || rows.some((row) => isSet(field, row));
  for (const field of shape.fields.filter(isUsed)) state.used.add(field);
  return shape.fields.filter((field) => state.all || state.used.has(field));
}

function table(shape, slot, places, remove) {
  const [columns, state] = [columnsOf(shape, slot), columnsState(shape, slot)];
  const headings = columns.map((field) => h("th", { scope: "col", key: field.name }, field.label));
  const lines = places.map((place) => {
    const row = slotIn(slot, place);
    const cells = columns.map((field) => {
      const label = `${field.label}, row ${place + 1}`;
      const about = { title: label, label, default: field.default };
      return h("td", { key: field.name }, control(field.kinds, slotIn(row, field.name), about));
    });
    // A message spans the row beneath its cell, and stays in sight while the table scrolls.
    const messages = errorsAt(row, true);
    const said = h("td", { colSpan: columns.length + 1 }, messages);
    return [
      h("tr", { key: row.id }, cells, h("td", {}, remove(place))),
      messages.length > 0 && h("tr", { key: `${row.id} messages` }, said),
    ];
  });
  const grid = h(
    "table",
    {},
    h("thead", {}, h("tr", {}, headings, h("td"))),
    h("tbody", {}, lines),
  );
  const described = columns.filter((field) => field.about);
  const meanings = described.map((field) => [h("b", {}, `${field.label}: `), `${field.about} `]);
  return [
    h("div", { className: "scroll entries" }, grid),
    h("p", { className: "note" }, meanings),
    columns.length < shape.fields.length && button("More columns", () => (state.all = true)),
  ];
}

/** Each name and value. A pair is in the request once it has both. */
function mapControl(kind, slot, about) {
  const pairs = remembered(slotIn(slot, ""), "pairs", () =>
    Object.entries(slot.get() ?? {}).map(([name, value]) => ({ name, value })),
  );
  const store = () => {
    const whole = pairs.filter((pair) => pair.name !== undefined && pair.value !== undefined);
    slot.set(
      whole.length ? Object.fromEntries(whole.map((pair) => [pair.name, pair.value])) : undefined,
    );
  };
  const half = (place, part) => ({
    ...slotIn(slotIn(slot, `#${place}`), part),
    get: () => pairs[place][part],
    set(value) {
      pairs[place][part] = value;
      store();
    },
  });
  const columns = kind.holds === "column" ? columnsFor(slot) : {};
  const taken = kind.holds === "column" ? rowsTaken(slot) : undefined;
  const lines = pairs.map((pair, place) => {
    const labelled = (part) => ({ label: `${about.title}: ${part} ${place + 1}`, required: true });
    const [key, held] = [half(place, "name"), half(place, "value")];
    const name = Object.keys(columns).length
      ? choiceControl(key, labelled("name"), Object.keys(columns))
      : scalarControl([{ form: "text", holds: kind.holds }], key, labelled("name"));
    const isRepeated = pairs.slice(0, place).some((other) => other.name === pair.name);
    if (pair.name === undefined || isRepeated) name.properties.fault = "Give each name once.";
    const counts = own(columns, pair.name) ?? {};
    const counted = (text) => `${text} (${(own(counts, text) ?? 0).toLocaleString("en")})`;
    const value = Object.keys(counts).length
      ? choiceControl(held, labelled("value"), Object.keys(counts), counted)
      : control(kind.items, held, { ...labelled("value"), required: pair.value !== null });
    const action = () => {
      pairs.splice(place, 1);
      store();
      forget(slot);
    };
    return h(
      "div",
      { className: "pair" },
      name,
      value,
      button("Remove", action, `Remove ${pair.name ?? ""}`),
    );
  });
  const add = () => {
    pairs.push({});
    focusOn(half(pairs.length - 1, "name"));
  };
  return [
    lines,
    taken !== undefined && h("p", { role: "status" }, `It takes ${taken.toLocaleString("en")} of the file's rows.`),
    h(
      "div",
      { className: "actions", key: "actions" },
      button("Add", add, `Add to ${about.title.toLowerCase()}`),
    ),
  ];
}
