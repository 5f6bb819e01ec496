// Every page works without this. It asks before what cannot be undone, and keeps the live parts fresh.
"use strict";

const REFRESH_MS = 2000;

document.addEventListener("submit", (event) => {
  const question = event.target.dataset.ask;
  if (question && !confirm(question)) event.preventDefault();
});

async function refresh() {
  const shown = document.querySelector("[data-live]");
  // Replacing it would take away what is being selected or used.
  if (document.hidden || !getSelection().isCollapsed || shown.contains(document.activeElement)) return;
  const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
  if (response.redirected) return location.assign(response.url);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById(shown.id);
  if (!fresh) throw new Error(response.statusText);
  if (!fresh.isEqualNode(shown)) shown.replaceWith(fresh);
}

async function keepFresh() {
  document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
  setTimeout(keepFresh, REFRESH_MS);
}

if (document.querySelector("[data-live]")) setTimeout(keepFresh, REFRESH_MS / 4);
