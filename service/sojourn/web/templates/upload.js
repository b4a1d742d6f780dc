// Sends the file with the other fields in the query, and keeps it chosen for the next try.
document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const file = document.getElementById("file");
  const exposures = document.getElementById("exposures");
  const body = new FormData();
  body.append("file", file.files[0] ?? new Blob());
  if (exposures.files.length) body.append("exposures", exposures.files[0]);
  const query = new URLSearchParams(new FormData(event.target, event.submitter));
  if (file.files.length) query.set("filename", file.files[0].name);
  document.getElementById("outcome").textContent = "Reading…";
  try {
    const answer = await fetch(`${location.origin}${location.pathname}?${query}`, { method: "POST", body });
    const text = await answer.text();
    if (!answer.headers.get("content-type").startsWith("text/html")) throw Error(JSON.parse(text).detail);
    const page = new DOMParser().parseFromString(text, "text/html");
    document.querySelector("main").replaceWith(page.querySelector("main"));
    document.getElementById("file")?.replaceWith(file);
    document.getElementById("exposures")?.replaceWith(exposures);
    document.getElementById("outcome")?.focus();
  } catch (error) {
    document.getElementById("outcome").textContent = error.message;
  }
});
