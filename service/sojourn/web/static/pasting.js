// Rows pasted from a spreadsheet, and the cells of a manual, whose columns are its own keys.

/** A number, a range such as `50 to 54` or `85+`, true or false, or a name. */
function cellIn(text) {
  const bare = text.trim();
  const range = /^([\d.]+) *(?:(?:to|-|–) *([\d.]+)|\+)$/.exec(bare);
  if (range) return { from: numberIn(range[1]), ...(range[2] && { to: numberIn(range[2]) }) };
  if (/^up to [\d.]+$/.test(bare)) return { to: numberIn(bare.slice("up to".length)) };
  if (/^(true|false)$/i.test(bare)) return bare.toLowerCase() === "true";
  return scalarIn([{ form: "number" }, { form: "text" }], bare);
}

function cellText(value) {
  if (!isObject(value)) return String(value);
  if (value.from == null) return `up to ${value.to}`;
  return value.to == null ? `${value.from}+` : `${value.from} to ${value.to}`;
}

/** That of a list's items; or for a manual's rows, one made of its table's keys. */
function shapeOfRows(item, slot) {
  const keys = item.form === "map" && slot.parent.get()?.keys;
  if (!Array.isArray(keys)) return form.shapes[item.shape];
  const kinds = [{ form: "cell", items: [] }];
  const field = (name) => ({ name, label: name, about: "", kinds, required: true, conditions: [] });
  return remembered(slot, `shape ${keys}`, () => ({ title: "Row", fields: [...keys, "value"].map(field) }));
}

function pastedValue({ kinds, label }, text) {
  const [kind] = kinds;
  if (kind.form === "cell") return cellIn(text);
  if (kind.form === "flag") return /^(true|yes|1)$/i.test(text);
  if (kind.form === "choice") return kind.choices.find((own) => spaced(own) === spaced(text)) ?? text;
  if (kind.form === "list") return kind.items[0].form === "text" ? text.split(/ *, */) : numbersIn(text, kind.holds);
  if (isScalar(kind)) return scalarIn(kinds, text);
  throw Error(`${label} cannot be pasted.`);
}

/** A first row of headings says which column is which. Without one, they are in the order shown. */
function rowsIn(text, fields, shown) {
  const lines = text
    .split(/\r?\n/)
    .filter((line) => line.trim())
    .map((line) => line.split("\t").map((cell) => cell.trim()));
  const plain = (name) => spaced(name).toLowerCase();
  const headed = (lines[0] ?? []).map((heading) =>
    fields.find(({ name, label }) => [name, label].map(plain).includes(plain(heading))),
  );
  const hasHeadings = headed.some(Boolean);
  const [columns, rows] = hasHeadings ? [headed, lines.slice(1)] : [shown, lines];
  if (!rows.length) throw Error("There are no rows to take.");
  return rows.map((cells, row) => {
    const entries = [...cells.entries()].filter(([, cell]) => cell);
    return Object.fromEntries(
      entries.map(([place, cell]) => {
        const known = fields.map((field) => field.label).join(", ");
        if (!columns[place]) throw Error(`Column ${place + 1} is none of these: ${known}.`);
        try {
          return [columns[place].name, pastedValue(columns[place], cell)];
        } catch (error) {
          throw Error(`Row ${row + 1}: ${error.message}`);
        }
      }),
    );
  });
}

function pastingControl(shape, slot) {
  const state = remembered(slotIn(slot, "#paste"), "paste", () => ({ text: "" }));
  const shown = columnsOf(shape, slot);
  const take = () => {
    try {
      const rows = rowsIn(state.text, shape.fields, shown);
      forget(slot);
      memory.delete(`${slot.pointer} page`);
      slot.set(rows);
    } catch (error) {
      state.message = error.message;
    }
  };
  const order = shown.map((field) => field.label).join(", ");
  return folded(slotIn(slot, "#paste"), "Paste from a spreadsheet", () => [
    h("textarea", {
      rows: 4,
      "aria-label": "Cells to paste",
      placeholder: `With a row of headings, or in the order ${order}`,
      value: state.text,
      oninput: ({ target }) => (state.text = target.value),
    }),
    state.message && h("p", { className: "alert", role: "alert" }, state.message),
    button("Use these rows", take),
  ]);
}
