// Every page works without this script. It adds two things: a question before an action that
// cannot be undone, and a periodic refresh of the element that is marked `data-live`.
"use strict";

const FIRST_REFRESH_MS = 500;
const REFRESH_INTERVAL_MS = 2000;
const REFRESH_TIMEOUT_MS = 10000;

// A form with a `data-ask` attribute is submitted only if the operator confirms that question.
document.addEventListener("submit", (event) => {
  const question = event.target.dataset.ask;
  if (question && !confirm(question)) {
    event.preventDefault();
  }
});

// Fetches the page again, and replaces the live element if it has changed.
async function refreshLiveElement() {
  const current = document.querySelector("[data-live]");

  // Replacing the element would lose the operator's text selection or keyboard focus.
  const isInUse = !getSelection().isCollapsed || current.contains(document.activeElement);
  if (document.hidden || isInUse) {
    return;
  }

  const response = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_TIMEOUT_MS) });
  if (response.redirected) {
    // The session has ended, and the redirect leads to the login page.
    location.assign(response.url);
    return;
  }

  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const updated = page.getElementById(current.id);
  if (!updated) {
    throw new Error(response.statusText);
  }
  if (!updated.isEqualNode(current)) {
    current.replaceWith(updated);
  }
}

// Refreshes for as long as the page is open, and shows a warning while refreshing fails.
async function keepRefreshing() {
  const staleWarning = document.getElementById("stale");
  try {
    await refreshLiveElement();
    staleWarning.hidden = true;
  } catch {
    staleWarning.hidden = false;
  }
  setTimeout(keepRefreshing, REFRESH_INTERVAL_MS);
}

if (document.querySelector("[data-live]")) {
  setTimeout(keepRefreshing, FIRST_REFRESH_MS);
}
