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
      yield* changesIn(
        value,
        field?.kinds ?? [],
        own(base, name),
        [...steps, name],
        [...labels, label],
      );
    }
  } else if (isNamedList(patch)) {
    for (const item of patch) {
      const { name } = item;
      const before = isNamedList(base) ? base.find((other) => other.name === name) : undefined;
      yield* changesIn(item, itemKinds(kinds), before, [...steps, { name }], [...labels, name]);
    }
  } else {
    yield { steps, kinds, labels };
  }
}

const NOT_SETTINGS = ["label", "tags", "outputs", "scenarios", "name", "source", "source_warnings"];

/** What it could change. */
function* settingsOf(base, kinds, steps = [], labels = []) {
  const fields = fieldsWithin(kinds, base);
  for (const field of fields) {
    if (NOT_SETTINGS.includes(field.name) || !applies(field, fields, base)) continue;
    const value = own(base, field.name) ?? undefined;
    const [further, label] = [
      [...steps, field.name],
      [...labels, field.label],
    ];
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
      const start = value ?? field.default ?? undefined;
      yield { steps: further, kinds: field.kinds, labels: label, start };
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

const merges = (base, value) =>
  isObject(base) &&
  isObject(value) &&
  !isReference(value) &&
  (value.type ?? base.type) === base.type;

/** What the service makes of a setting and its patch. */
function merged(base, patch) {
  if (isNamedList(base) && isNamedList(patch)) {
    const items = new Map(base.map((item) => [item.name, item]));
    for (const item of patch) items.set(item.name, merged(items.get(item.name), item));
    return [...items.values()];
  }
  if (!merges(base, patch)) return patch;
  const changed = Object.entries(patch).map(([name, value]) => [
    name,
    merged(own(base, name), value),
  ]);
  const entries = new Map([...Object.entries(base), ...changed]);
  return Object.fromEntries([...entries].filter(([, value]) => value !== null));
}

/** The patch that gives this value: whatever the base has besides is taken out by a null. */
function patchFor(base, value) {
  if (isNamedList(base) && isNamedList(value)) {
    return value.map((item) =>
      patchFor(
        base.find((other) => other.name === item.name),
        item,
      ),
    );
  }
  if (!merges(base, value)) return value;
  const dropped = Object.keys(base)
    .filter((name) => base[name] !== null)
    .map((name) => [name, null]);
  const kept = Object.entries(value).map(([name, item]) => [name, patchFor(own(base, name), item)]);
  return Object.fromEntries([...dropped, ...kept]);
}

function valueAlong(base, steps) {
  const along = (value, step) =>
    typeof step === "string" ? own(value, step) : value?.find?.((item) => item.name === step.name);
  return steps.reduce(along, base);
}

/** A slot that shows a setting's whole new value, where its patch holds only the difference. */
function wholeValue(change, setting, base) {
  change.value ??= structuredClone(merged(base, setting.get()));
  change.written ??= JSON.stringify([base, change.value]);
  if (change.written !== JSON.stringify([base, change.value])) {
    setting.set(structuredClone(patchFor(base, change.value)));
    change.written = JSON.stringify([base, change.value]);
  }
  const set = (value) => {
    change.value = value;
    setting.set(value ?? (isObject(base) ? null : undefined));
  };
  return { ...setting, get: () => change.value, set };
}

/** No patch takes an item out of a list of named ones. */
function lostName(base, value) {
  if (!merges(base, value)) return undefined;
  const lists = Object.keys(base).filter((name) => isNamedList(base[name]));
  const isKept = (name, item) => value[name]?.some((other) => other.name === item.name);
  return lists.flatMap((name) => base[name].filter((item) => !isKept(name, item)))[0]?.name;
}

const itemOfStep = new WeakMap();

/** When a cash flow or the like is renamed, the changes to it follow. */
function followNames(steps, base, slot) {
  for (const [place, step] of steps.entries()) {
    if (typeof step === "string") continue;
    const way = steps.slice(0, place + 1);
    if (!itemOfStep.get(step)) itemOfStep.set(step, valueAlong(base, way));
    const name = itemOfStep.get(step)?.name;
    const namesakes = valueAlong(base, steps.slice(0, place))?.filter?.(
      (item) => item.name === name,
    );
    if (!name || name === step.name || namesakes?.length !== 1) continue;
    Object.assign(slotAlong(slot, way).get() ?? {}, { name });
    step.name = name;
  }
}

const labelOf = ({ steps, labels }) =>
  steps.map((step, place) => step.name ?? labels[place]).join(" › ");

function patchControl(kind, slot) {
  const root = [{ form: "object", shape: form.root, items: [] }];
  const ofProduct = kind.holds === "product patch";
  const kinds = ofProduct ? fieldsWithin(root).find((own) => own.name === "product").kinds : root;
  const { product } = form.request;
  const stored = isReference(product) && { type: "product", cash_flows: cashFlowsOf(product) };
  const base = ofProduct ? stored || product : form.request;
  const changes = remembered(slotIn(slot, ""), "changes", () => [
    ...changesIn(slot.get() ?? {}, kinds, base),
  ]);
  const lines = changes.map((change, place) => {
    followNames(change.steps, base, slot);
    const setting = slotAlong(slot, change.steps);
    const before = valueAlong(base, change.steps);
    const label = labelOf(change);
    const action = () => {
      changes.splice(place, 1);
      forget(setting);
      memory.delete(`${setting.pointer} draft`);
      unset(setting, slot);
    };
    const whole = wholeValue(change, setting, before);
    const lost = lostName(before, whole.get());
    const fault = lost && `A scenario cannot take out “${lost}”. Set its amount to 0 instead.`;
    const known = change.kinds.length ? change.kinds : [{ form: "unknown", items: [] }];
    const field = { label, about: "", kinds: known, required: true, needed: true, fault };
    const isRemoved = setting.get() === null && change.kinds[0]?.form !== "map";
    const shown = isRemoved ? h("p", {}, `${label}: taken out`) : fieldControl(field, whole);
    return h(
      "div",
      { className: "pair", key: setting.id },
      shown,
      button("Remove", action, `Remove ${label}`),
    );
  });
  const unchanged = [...settingsOf(base, kinds)].filter(
    ({ steps }) => !changes.some((own) => same(own.steps, steps)),
  );
  const state = remembered(slot, "next", () => ({}));
  const options = [
    ["Choose a setting…", undefined],
    ...unchanged.map((own) => [labelOf(own), labelOf(own)]),
  ];
  const list = select(
    { key: "next", "aria-label": "Setting to change" },
    options,
    state.label,
    (label) => (state.label = label),
  );
  const add = () => {
    const change = unchanged.find((own) => labelOf(own) === state.label);
    if (!change) return;
    changes.push(change);
    const setting = slotAlong(slot, change.steps);
    setting.set(structuredClone(change.start));
    focusOn(setting);
  };
  return [
    errorsAt(slot, true),
    lines,
    h("div", { className: "pair", key: "next" }, list, button("Change it", add)),
  ];
}
