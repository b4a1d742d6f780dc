// Controls for fields and objects, and for the choice among a field's kinds.

const isScalar = (kind) => SCALARS.includes(kind.form);
const holdsObjects = (kind) => Boolean(kind.shape) || kind.items.some(holdsObjects);
const isSmall = (kind) =>
  !holdsObjects(kind) && !["map", "patch", "stored", "run"].includes(kind.form);

function control(kinds, slot, about) {
  if (kinds[0].form === "cell") return typed(slot, about, cellIn, cellText);
  const value = slot.get();
  const kind = value == null ? kinds[0] : kinds.find((one) => fits(one, value));
  if (!kind) return jsonControl(slot, about);
  if (isScalar(kind) && kinds.every(isSmall)) return scalarControl(kinds, slot, about);
  if (kinds.length > 1 && !kinds.every(isSmall)) return alternatives(kinds, slot, about);
  return controlOf(kind, slot, about);
}

function controlOf(kind, slot, about) {
  if (isScalar(kind)) return scalarControl([kind], slot, about);
  if (kind.form === "flag") return flagControl(slot, about);
  if (kind.form === "choice") return choiceControl(slot, about, kind.choices, spaced);
  if (kind.form === "object") return objectControl(kind, slot);
  if (kind.form === "map") return mapControl(kind, slot, about);
  if (kind.form === "patch") return patchControl(kind, slot);
  return holdsObjects(kind)
    ? listControl(kind, slot, about)
    : plainListControl(kind, slot, about);
}

/** One list of what is stored and of what can be typed in, and then the control for the choice. */
function alternatives(kinds, slot, about) {
  const value = slot.get() ?? undefined;
  const scalar = kinds.find(isScalar);
  const unset =
    about.default == null ? (about.optional ? "None" : "Choose…") : spaced(about.default);
  const options = [[scalar ? "One value" : unset, undefined]];
  for (const [place, kind] of kinds.entries()) {
    if (kind.form === "choice") options.push(...kind.choices.map((name) => [spaced(name), name]));
    const offers = form.offers.filter(({ fits }) => fits.some((own) => kind.choices.includes(own)));
    options.push(...offers.map((offer) => [offer.label, offer.reference]));
    const title = kind.shape ? form.shapes[kind.shape].title.toLowerCase() : "values";
    if (holdsObjects(kind) || kind.form === "map") options.push([`Type in: ${title}`, place]);
  }
  const kind = value === undefined ? scalar : kinds.find((one) => fits(one, value));
  let chosen = kind === scalar ? undefined : kind.form === "choice" ? value : kinds.indexOf(kind);
  if (isReference(value)) {
    chosen = value.ref ? { ref: value.ref } : { run: value.run };
    const latest = options.find(
      ([, offer]) => offer?.ref?.split("@")[0] === value.ref && value.ref,
    );
    const text = value.ref
      ? value.ref + (latest ? " (its latest version)" : "")
      : `The run ${value.run}`;
    if (!options.some(([, offer]) => same(offer, chosen))) options.push([text, chosen]);
  }
  const choose = (option) => {
    forget(slot);
    memory.delete(`${slot.pointer} draft`);
    // What was typed comes back if its kind is chosen again, so a stray key loses nothing.
    const earlier = remembered(slot, "typed", () => new Map());
    if (typeof chosen === "number") earlier.set(chosen, value);
    const isTyped = typeof option === "number";
    slot.set(isTyped ? (earlier.get(option) ?? blankOf(kinds[option])) : structuredClone(option));
  };
  if (scalar && kind === scalar) {
    const how = { key: "how", "aria-label": `${about.title}: how it is given` };
    return [scalarControl([scalar], slot, about), select(how, options, chosen, choose)];
  }
  const list = select({ ...named(slot, about), key: "how", className: "how" }, options, chosen, choose);
  if (!kind || kind.form === "choice") return list;
  const content = isReference(value) ? referenceControl(slot) : controlOf(kind, slot, about);
  const canBeStored = kinds.some((own) => own.form === "stored") && value?.type;
  const saving = canBeStored && savingControl(slot, about);
  return [list, h("div", { className: "inner", key: "inner" }, content, saving)];
}

function referenceControl(slot) {
  const reference = slot.get();
  const fitted = namesOf(reference).covariates ?? {};
  const categories = Object.keys(fitted).map((name) => name.split(/=(.*)/s));
  const names = [...categories.map(([name]) => name), ...Object.keys(reference.covariates ?? {})];
  const fields = [...new Set(names)].map((name) => {
    const levels = categories.filter(([own, level]) => own === name && level).map((own) => own[1]);
    const kinds = levels.length
      ? [{ form: "choice", choices: levels, items: [] }]
      : ["number", "text"].map((form) => ({ form, items: [] }));
    // The usual category is a choice like any other: one that was chosen is not warned of.
    const usual = levels.find((level) => fitted[`${name}=${level}`] === 1);
    const about = usual ? `Default: ${usual}.` : "";
    const field = { label: `At ${name}`, about, kinds, default: own(fitted, name) };
    return fieldControl(field, slotIn(slotIn(slot, "covariates"), name));
  });
  const strays = strayControls(slot, [reference.ref ? "ref" : "run", "covariates"]);
  return fields.length + strays.length > 0 && h("div", { className: "fields" }, fields, strays);
}

function errorsAt(slot, withInner) {
  const here = ({ pointer }) =>
    withInner ? isWithin(pointer, slot.pointer) : pointer === slot.pointer;
  return form.errors.filter(here).map((error) => h("p", { className: "alert" }, error.detail));
}

/** A stress must say which table it is of, where there are several and none is the model. */
function needsTarget({ kinds }) {
  const targets = kinds[0].holds === "target" ? presentTargets() : [];
  return targets.length > 1 && targets[0] !== "model";
}

function fieldControl(given, slot) {
  const field = needsTarget(given) ? { ...given, required: true, needed: true } : given;
  const { label, kinds } = field;
  const describedBy = `about-${slot.id}`;
  const about = { title: label, describedBy, default: field.default, optional: !field.required };
  const text = kinds[0].form === "patch" ? "Settings that take other values here." : field.about;
  const hasOwnFields = kinds.some(holdsObjects) && !isReference(slot.get());
  const note = h(
    "div",
    { id: describedBy },
    errorsAt(slot, !hasOwnFields),
    h("p", { className: "note" }, text),
  );
  const isGroup = kinds.length === 1 && !isSmall(kinds[0]);
  if (!isGroup) {
    const isLong = ["label", "outputs", "source"].includes(field.name);
    const className = !kinds.every(isSmall) ? "field wide" : isLong ? "field long" : "field";
    const optional = !field.required && h("span", { className: "optional", "aria-hidden": "true" });
    const heading = h("label", { htmlFor: slot.id }, label, optional);
    const controls = [
      control(kinds, slot, { ...about, required: field.needed, fault: field.fault }),
    ].flat();
    const isInner = (own) => own.properties.className === "inner";
    const first = h(
      "div",
      { className: "control" },
      controls.filter((own) => !isInner(own)),
    );
    return h("div", { className, key: slot.id }, heading, first, note, controls.filter(isInner));
  }
  const isAdded = !kinds[0].shape || field.required || field.usual || slot.get() != null;
  const add = button(`Add ${label.toLowerCase()}`, () => slot.set(blankOf(kinds[0])));
  const remove = button(`Remove ${label.toLowerCase()}`, () => {
    forget(slot);
    slot.set(undefined);
  });
  const removable = kinds[0].shape && !field.required && !field.usual;
  const content = isAdded ? [control(kinds, slot, about), removable && remove] : add;
  return h("fieldset", { className: "wide", key: slot.id }, h("legend", {}, label), note, content);
}

function strayControls(slot, known) {
  const strays = Object.keys(slot.get() ?? {}).filter((name) => !known.includes(name));
  const about = "There is no such field here. Empty it to take it out.";
  const kinds = [{ form: "unknown", items: [] }];
  return strays.map((name) => fieldControl({ label: name, about, kinds }, slotIn(slot, name)));
}

/** Whatever is needed, usual or set stands in the open. The rest is one click away. */
function objectControl(kind, slot) {
  const { type, title, fields } = form.shapes[kind.shape];
  const holder = slot.get();
  const at = (field) => slotIn(slot, field.name, () => blankOf(kind));
  const isBlamed = (field) =>
    form.errors.some(({ pointer }) => isWithin(pointer, at(field).pointer));
  const isLeading = (field) =>
    field.required || field.usual || isSet(field, holder) || isBlamed(field);
  // A field stays where it first stood, so that it does not move from under the hand.
  const leading = remembered(slotIn(slot, ""), "leading", () => new Set(fields.filter(isLeading)));
  const offered = fields.filter((field) => isSet(field, holder) || applies(field, fields, holder));
  const controls = (own) => own.map((field) => fieldControl(field, at(field)));
  const others = offered.filter((field) => !leading.has(field) && field.name !== "source_warnings");
  const set = others
    .filter((field) => isSet(field, holder))
    .map((field) => field.label.toLowerCase());
  const whose = slot === ROOT ? "" : ` of the ${title.toLowerCase()}`;
  const summary = `More settings${whose}${set.length ? ` (set: ${set.join(", ")})` : ""}`;
  const strays = strayControls(slot, [type && "type", ...fields.map((field) => field.name)]);
  return [
    h(
      "div",
      { className: "fields", key: "leading" },
      controls(offered.filter((own) => leading.has(own))),
      strays,
    ),
    others.length > 0 &&
      folded(slot, summary, () => h("div", { className: "fields" }, controls(others))),
  ];
}

/** Its content is drawn once it has been opened. */
function folded(slot, summary, content, open = false) {
  const state = remembered(slot, "open", () => ({ open, seen: open }));
  const ontoggle = drawing((details) => {
    state.open = details.open;
    state.seen ||= details.open;
  });
  return h(
    "details",
    { open: state.open, ontoggle },
    h("summary", {}, summary),
    state.seen && content(),
  );
}
