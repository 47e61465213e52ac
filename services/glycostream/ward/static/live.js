// Keeps the page current, and says so loudly when it cannot. The server renders everything:
// this fetches the same address again and patches what changed.
"use strict";

const REFRESH_MS = 2000;
const LOST_AFTER_MS = 15000;
const ANSWER_WITHIN_MS = 12000;
const MISTAP_MS = 800;

const byId = (id) => document.getElementById(id);
const movedAt = new WeakMap();
let updatedAt = Date.now();
let title = document.title;
let signedOut = false;
let noticeTimer;

async function ask(url, options = {}) {
  const signal = AbortSignal.timeout(ANSWER_WITHIN_MS);
  const response = await fetch(url, { redirect: "manual", signal, ...options });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  return { redirected: response.type === "opaqueredirect", page };
}

// Elements keep their identity, so focus and a finger that is already down survive an update.
function patch(shown, next) {
  if (shown.isEqualNode(next)) return;
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    shown.nodeValue = next.nodeValue;
    return;
  }
  for (const { name } of [...shown.attributes]) {
    if (!next.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) shown.setAttribute(name, value);
  // A button is never reused as another one: "Acknowledge" must not turn into "Snooze".
  const key = (node) => `${node.nodeName} ${node.id ?? ""} ${node.getAttribute?.("value") ?? ""}`;
  const unused = new Map();
  for (const child of shown.childNodes) {
    if (!unused.has(key(child))) unused.set(key(child), []);
    unused.get(key(child)).push(child);
  }
  const children = [...next.childNodes].map((child) => {
    const kept = unused.get(key(child))?.shift();
    if (kept) patch(kept, child);
    return kept ?? child;
  });
  for (const child of [...unused.values()].flat()) child.remove();
  children.forEach((child, place) => {
    const there = shown.childNodes[place] ?? null;
    if (there !== child) shown.insertBefore(child, there);
  });
}

function patchNotingMoves(shown, next) {
  const buttons = () => [...document.querySelectorAll(".alert button")];
  const before = new Map(buttons().map((button) => [button, button.getBoundingClientRect()]));
  patch(shown, next);
  for (const button of buttons()) {
    const [was, is] = [before.get(button), button.getBoundingClientRect()];
    if (!was || Math.hypot(is.x - was.x, is.y - was.y) > is.height / 2) {
      movedAt.set(button, performance.now());
    }
  }
}

async function refresh() {
  const askedAt = Date.now();
  try {
    const { redirected, page } = await ask(location.href);
    const next = page.getElementById("live");
    if (redirected) signedOut = true;
    if (next && askedAt >= updatedAt) {
      const focused = document.activeElement;
      patchNotingMoves(byId("live"), next);
      if (focused !== document.activeElement) focused.focus({ preventScroll: true });
      [updatedAt, title, signedOut] = [askedAt, page.title, false];
    }
  } catch {
    // The warning does not depend on this: it appears whenever updates stop, for any cause.
  }
  warnIfLost();
}

function warnIfLost() {
  // A clock that was set back must not hide a silence, nor block the next update.
  if (Date.now() < updatedAt) updatedAt = Date.now() - LOST_AFTER_MS;
  const lost = signedOut || Date.now() - updatedAt > LOST_AFTER_MS;
  const since = new Date(updatedAt).toLocaleTimeString();
  const why = signedOut ? "You are signed out." : `No update has come since ${since}.`;
  if (byId("lost-why").textContent !== why) byId("lost-why").textContent = why;
  byId("lost").hidden = !lost;
  document.body.classList.toggle("lost", lost);
  document.body.classList.toggle("signed-out", signedOut);
  document.title = lost ? "NOT LIVE · glycostream" : title;
}

// A failure stays until it is tapped or replaced.
function notify(text, failed) {
  const notice = byId("notice");
  Object.assign(notice, { textContent: text, className: failed ? "failed" : "", hidden: false });
  clearTimeout(noticeTimer);
  if (!failed) noticeTimer = setTimeout(() => (notice.hidden = true), 5000);
}

// The list sorts itself, so another bed's button can slide under a finger on its way down.
function refuseMistap(event) {
  const byPointer = event.detail > 0;
  if (byPointer && performance.now() - movedAt.get(event.target) < MISTAP_MS) {
    event.preventDefault();
    notify("NOT acknowledged: the list moved as you pressed. Check the bed and press again.", true);
  }
}

async function acknowledge(event) {
  const form = event.target;
  if (!form.matches(".alert")) return;
  event.preventDefault();
  const body = new URLSearchParams(new FormData(form));
  if (event.submitter?.name) body.set(event.submitter.name, event.submitter.value);
  const about = form.dataset.about;
  notify(`Sending: ${about}`, false);
  let problem = "The server did not answer. Try again.";
  try {
    const { redirected, page } = await ask(form.action, { method: "POST", body });
    problem = redirected ? null : (page.getElementById("problem")?.textContent ?? problem);
  } catch {
    // Told below.
  }
  notify(problem ? `NOT acknowledged: ${about}. ${problem}` : `Sent: ${about}`, Boolean(problem));
}

async function keepRefreshing() {
  await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

document.addEventListener("click", refuseMistap);
document.addEventListener("submit", acknowledge);
document.addEventListener("visibilitychange", refresh);
document.addEventListener("scroll", () => document.body.classList.toggle("scrolled", scrollY > 80));
byId("notice").addEventListener("click", () => (byId("notice").hidden = true));
setInterval(warnIfLost, 1000);
setTimeout(keepRefreshing, REFRESH_MS);
