// The names that a field may hold: states, cash flows, tables, and the columns of a file.

const fetchedNames = new Map();

/** What a stored object holds, and the rows that some `whens` take; nothing until that has come. */
function namesOf(reference, whens = []) {
  const query = new URLSearchParams(
    reference.ref ? { ref: reference.ref } : { run: reference.run },
  );
  for (const when of whens) query.append("when", JSON.stringify(when));
  if (!fetchedNames.has(`${query}`)) {
    fetchedNames.set(`${query}`, {});
    fetch(address(`/names?${query}`))
      .then((answer) => answer.json())
      .then((names) => fetchedNames.set(`${query}`, names))
      .then(draw, () => {});
  }
  return fetchedNames.get(`${query}`);
}

/** The stored file of people that a slot is about. */
function fileFor(slot) {
  const files = [...holdersOf(slot)].map((holder) => holder.policies ?? holder.census ?? holder.data);
  return files.find(isReference);
}

/** Each column of that file, with the rows that hold each of its values. */
const columnsFor = (slot) => (fileFor(slot) && namesOf(fileFor(slot)).columns) ?? {};

/** Names that a list may well hold, though it may hold others too. */
function suggestionsFor(holds, slot) {
  if (holds === "column") return Object.keys(columnsFor(slot));
  return (holds === "seen state" && fileFor(slot) && namesOf(fileFor(slot)).states) || [];
}

/** For the `when` of a list's item: the rows that it takes, after those before it have. */
function rowsTaken(slot) {
  const items = slot.parent.parent?.get();
  if (!fileFor(slot) || !Array.isArray(items) || !slot.pointer.includes("/bases/")) return undefined;
  const whens = items.map((item) => item?.when ?? {});
  return namesOf(fileFor(slot), whens).taken?.[items.indexOf(slot.parent.get())];
}

/** Those of the calculation's targets that the request has. */
function presentTargets() {
  const present = form.targets.filter((path) => path.split(".").reduce(own, form.request));
  return present.length ? present : form.targets;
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
    const [first] = holder.bases ?? [];
    const basis = holder.basis ?? first?.basis;
    const model = holder.model ?? first?.model ?? (isReference(basis) ? basis : basis?.model);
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
  if (holds === "target") return presentTargets();
  let names;
  if (holds === "state" || holds === "living state") names = statesFor(slot, holds !== "state");
  if (holds === "cash flow") {
    const product = [...holdersOf(slot)].find((holder) => holder.type) ?? form.request.product;
    const benefits = cashFlowsOf(product)?.filter((flow) => (flow.kind ?? "benefit") === "benefit");
    names = benefits?.map((flow) => flow.name);
  }
  return names?.length ? names : undefined;
}
