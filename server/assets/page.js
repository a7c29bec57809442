// Small comforts for every page. Each page works without them.

const REFRESH_MS = 5000;
const PATIENCE_MS = 30_000;

/** @param {HTMLElement} button beside the text that it copies */
async function copy(button) {
  const text = button.previousElementSibling;
  if (!text) return;
  getSelection()?.selectAllChildren(text);
  try {
    await navigator.clipboard.writeText(text.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    // Without TLS there is no clipboard interface.
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

/** Replaces the parts marked `data-live` with what the server would send now. */
async function refresh() {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), PATIENCE_MS);
  const response = await fetch(location.href, { signal: patience.signal }).catch(() => null);
  const html = response?.ok ? await response.text().catch(() => null) : null;
  document.getElementById("offline")?.toggleAttribute("hidden", html !== null);
  const fresh = new DOMParser().parseFromString(html ?? "", "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const update = fresh.getElementById(part.id);
    // Someone at the keyboard would lose their place.
    if (update && !part.contains(document.activeElement)) part.replaceWith(update);
  }
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

for (const button of document.querySelectorAll("button")) {
  if (button.matches("[data-copy]")) button.onclick = () => copy(button);
  if (button.matches("[data-back]")) button.onclick = () => history.back();
  if (button.onclick) button.hidden = false;
}

for (const link of document.querySelectorAll("header a")) {
  if (link.getAttribute("href") === location.pathname) link.setAttribute("aria-current", "page");
}

document.addEventListener("submit", (event) => {
  const question = event.target instanceof HTMLElement && event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

document.addEventListener("changed", refresh);
if (document.querySelector("[data-watch]")) setTimeout(keepFresh, REFRESH_MS);

export {};
