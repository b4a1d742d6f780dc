// Saving what has been typed into a field, which then refers to it.

async function store(slot, state) {
  const content = slot.get();
  const answer = await fetch(address("/v1/parameter-sets"), {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ name: state.name, content }),
  });
  const saved = await answer.json();
  if (answer.ok) {
    const ref = `${saved.name}@${saved.version}`;
    form.offers.push({ reference: { ref }, label: ref, fits: [content.type] });
    forget(slot);
    slot.set({ ref });
    return;
  }
  const faults = saved.errors.length ? saved.errors : [saved];
  const isInside = (error) => error.pointer && isWithin(error.pointer, "/content");
  for (const error of faults.filter(isInside)) {
    form.errors.push({ ...error, pointer: slot.pointer + error.pointer.slice("/content".length) });
  }
  state.message = faults.find((error) => !isInside(error))?.detail ?? "Mend what is marked above.";
}

function savingControl(slot, about) {
  if (!("saves" in page.dataset)) return null;
  const state = remembered(slot, "saving", () => ({ name: "" }));
  const what = about.title.toLowerCase();
  const save = async () => {
    const inner = document.getElementById(slot.id).closest(".field").querySelectorAll(".inner *");
    if (![...inner].every((control) => control.reportValidity?.() ?? true)) return;
    state.message = /^[A-Za-z0-9][\w.-]*$/.test(state.name)
      ? undefined
      : "A name is letters, digits, . - and _.";
    if (!state.message) await store(slot, state).catch((error) => (state.message = error.message));
    draw();
  };
  const name = h("input", {
    type: "text",
    placeholder: "A name, to use it again",
    "aria-label": `Name to save the ${what} under`,
    value: state.name,
    oninput: ({ target }) => (state.name = target.value.trim()),
    onkeydown: (event) => void (event.key === "Enter" && (event.preventDefault(), save())),
  });
  const message = state.message && h("p", { className: "alert", role: "alert" }, state.message);
  return h("div", { className: "actions", key: "saving" }, name, button(`Save the ${what}`, save), message);
}
