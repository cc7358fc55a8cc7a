// @ts-check
// The pages work without this script. It adds copy buttons, and refreshes a page without losing the reader's place.

/** @returns {void} */
function addCopyButtons() {
  if (!navigator.clipboard) return;
  for (const box of document.querySelectorAll(".command")) {
    const button = document.createElement("button");
    button.textContent = "Copy";
    button.addEventListener("click", () => {
      navigator.clipboard.writeText(box.querySelector("code")?.textContent ?? "").then(
        () => (button.textContent = "Copied"),
        () => (button.textContent = "Not allowed"),
      );
    });
    box.append(button);
  }
}

/** @returns {boolean} whether replacing the page would take something from the reader */
function isInUse() {
  const typed = [...document.querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
  return typed || document.querySelector("main :focus-visible") !== null || getSelection()?.type === "Range";
}

/** @returns {Promise<void>} */
async function refresh() {
  if (document.hidden) return;
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(20_000) });
  if (!reply.ok) return;
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  if (isInUse() || !page.querySelector("body[data-refresh]")) return;
  for (const part of ["main", "footer"]) document.querySelector(part)?.replaceWith(page.querySelector(part) ?? "");
  addCopyButtons();
}

addCopyButtons();
const seconds = Number(document.body.dataset.refresh);
if (seconds > 0) {
  // While the server is away the page stays as it is, and its footer says how old it is.
  /** @type {() => void} */
  const tryRefresh = () => void refresh().catch(() => {});
  setInterval(tryRefresh, seconds * 1000);
  document.addEventListener("visibilitychange", tryRefresh);
}
