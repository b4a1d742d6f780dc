// The control for a merge patch: a list of settings, each with its new value. The way to a setting
// is a list of steps, each a field's name, or `{name}` for the item of a list that has that name.

const isNamedList = (value) =>
  Array.isArray(value) && value.length > 0 && value.every((item) => typeof item?.name === "string");

function fieldsWithin(kinds, value) {
  const objects = kinds.filter((kind) => kind.shape);
  const fitting = objects.filter((kind) => isObject(value) && fits(kind, value));
  return (fitting.length ? fitting : objects).flatMap((kind) => form.shapes[kind.shape].fields);
}

const itemKinds = (kinds) => kinds.flatMap((kind) => kind.items);

/** What a patch changes already. */
function* changesIn(patch, kinds, base, steps = [], labels = []) {
  const isWhole = isReference(patch) || patch?.type || kinds.some((kind) => kind.form === "map");
  if (isObject(patch) && !(isWhole && steps.length)) {
    for (const [name, value] of Object.entries(patch)) {
      if (name === "name" && steps.at(-1)?.name) continue;
      const field = fieldsWithin(kinds, base).find((own) => own.name === name);
      const label = field?.label ?? spaced(name);
      yield* changesIn(value, field?.kinds ?? [], own(base, name), [...steps, name], [...labels, label]);
    }
  } else if (isNamedList(patch)) {
    for (const item of patch) {
      const { name } = item;
      const before = isNamedList(base) ? base.find((other) => other.name === name) : undefined;
      yield* changesIn(item, itemKinds(kinds), before, [...steps, { name }], [...labels, name]);
    }
  } else {
    yield { steps, kinds, label: labels.join(" › ") };
  }
}

const NOT_SETTINGS = ["label", "tags", "outputs", "scenarios", "name", "source", "source_warnings"];

/** What it could change. */
function* settingsOf(base, kinds, steps = [], labels = []) {
  const fields = fieldsWithin(kinds, base);
  for (const field of fields) {
    if (NOT_SETTINGS.includes(field.name) || !applies(field, fields, base)) continue;
    const value = own(base, field.name) ?? undefined;
    const [further, label] = [[...steps, field.name], [...labels, field.label]];
    const isPlainObject = field.kinds.length === 1 && field.kinds[0].shape;
    const flows = isReference(value) && cashFlowsOf(value);
    if (isNamedList(value)) {
      for (const item of value) {
        const { name } = item;
        yield* settingsOf(item, itemKinds(field.kinds), [...further, { name }], [...label, name]);
      }
      continue;
    }
    if (!isPlainObject) {
      const start = isObject(value) ? undefined : (value ?? field.default ?? undefined);
      yield { steps: further, kinds: field.kinds, label: label.join(" › "), start };
    }
    if (flows?.length) {
      yield* settingsOf({ type: "product", cash_flows: flows }, field.kinds, further, label);
    } else if (isPlainObject || (isObject(value) && !isReference(value))) {
      yield* settingsOf(value, field.kinds, further, label);
    }
  }
}

function slotAlong(slot, steps) {
  const along = (outer, step) => {
    if (typeof step === "string") return slotIn(outer, step);
    const find = () => outer.get()?.find?.((item) => item.name === step.name);
    const set = (value) => {
      const others = (outer.get() ?? []).filter((item) => item.name !== step.name);
      outer.set(value ? [...others, { ...step, ...value }] : others);
    };
    return { ...slotIn(outer, `#${step.name}`), get: find, set };
  };
  return steps.reduce(along, slot);
}

/** Takes a setting out of a patch, with whatever held nothing else. */
function unset(setting, patch) {
  setting.set(undefined);
  for (let outer = setting.parent; outer !== patch.parent; outer = outer.parent) {
    if (Object.keys(outer.get() ?? {}).some((name) => name !== "name")) return;
    outer.set(undefined);
  }
}

function patchControl(kind, slot) {
  const root = [{ form: "object", shape: form.root, items: [] }];
  const ofProduct = kind.holds === "product patch";
  const kinds = ofProduct ? fieldsWithin(root).find((own) => own.name === "product").kinds : root;
  const { product } = form.request;
  const stored = isReference(product) && { type: "product", cash_flows: cashFlowsOf(product) };
  const base = ofProduct ? stored || product : form.request;
  const changes = remembered(slotIn(slot, ""), "changes", () => [...changesIn(slot.get() ?? {}, kinds, base)]);
  const lines = changes.map((change, place) => {
    const setting = slotAlong(slot, change.steps);
    const action = () => {
      changes.splice(place, 1);
      memory.delete(`${setting.pointer} draft`);
      unset(setting, slot);
    };
    const known = change.kinds.length ? change.kinds : [{ form: "unknown", items: [] }];
    const field = { label: change.label, about: "", kinds: known, required: true, needed: true };
    const removed = h("p", {}, `${change.label}: removed`);
    const shown = setting.get() === null ? removed : fieldControl(field, setting);
    return h("div", { className: "pair", key: setting.id }, shown, button("Remove", action, `Remove ${change.label}`));
  });
  const unchanged = [...settingsOf(base, kinds)].filter(({ steps }) => !changes.some((own) => same(own.steps, steps)));
  const state = remembered(slot, "next", () => ({}));
  const options = [["Choose a setting…", undefined], ...unchanged.map(({ label }) => [label, label])];
  const list = select({ key: "next", "aria-label": "Setting to change" }, options, state.label, (label) => (state.label = label));
  const add = () => {
    const change = unchanged.find(({ label }) => label === state.label);
    if (!change) return;
    changes.push(change);
    const setting = slotAlong(slot, change.steps);
    setting.set(structuredClone(change.start));
    focusOn(setting);
  };
  return [errorsAt(slot, true), lines, h("div", { className: "pair", key: "next" }, list, button("Change it", add))];
}
