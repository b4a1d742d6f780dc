// Pages and filters a report's tables where they stand.

document.addEventListener("submit", async (event) => {
  const { target, submitter } = event;
  if (!target.matches(".paged")) return;
  event.preventDefault();
  const query = new URLSearchParams(new FormData(target, submitter));
  const answer = await fetch(`${target.action}?${query}`, { headers: { Accept: "text/html" } });
  const read = new DOMParser().parseFromString(await answer.text(), "text/html");
  const found = read.querySelector(".paged");
  target.querySelector(".alert")?.remove();
  if (!found) return target.append(read.querySelector(".alert") ?? "Sign in again to see more.");
  target.replaceWith(found);
  const buttons = [...found.querySelectorAll("button")];
  (buttons.find((own) => own.textContent === submitter?.textContent) ?? buttons.at(-1))?.focus();
});
