// The server draws everything. This keeps the page current, and says so when it cannot.
import { followPointer, siteClock } from "./plots.js";
import { offerActions } from "./operator.js";
import { sound } from "./sound.js";

const POLL_MS = 2000;
const STATUS_PATIENCE_MS = 6000;
const VIEW_PATIENCE_MS = 180000;
const REDRAW_MS = 60000; // "the last hour" moves on even when no epoch comes

const header = document.querySelector("header");
const main = document.querySelector("main");
const served = new WeakMap(); // each part as it came, before the user touched it
let drawn = { revision: null, width: 0, at: 0 };
let newestRequest = 0;
let drawing = false;
let restUntil = 0; // a slow view takes no more than a quarter of the server's time
let pressed = false;
let heardAt = null;
let viewing = new AbortController(); // a browser has few connections, and the banner needs one

async function fetchPart(name, query, patienceMs, ...signals) {
  const url = new URL(`parts/${name}?${query}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.any([AbortSignal.timeout(patienceMs), ...signals]) });
  if (!response.ok) throw new Error(`it answered ${response.status}`);
  const template = document.createElement("template");
  template.innerHTML = await response.text();
  for (const part of template.content.querySelectorAll("[id]")) served.set(part, part.outerHTML);
  return template.content;
}

// Unchanged parts are left alone, with their selection and scrolling, and so is a form in use.
function replaceParts(parent, fresh, unasked) {
  const ids = (node) => [...node.children].map((part) => part.id).join();
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  if (ids(parent) !== ids(fresh)) parent.replaceChildren(fresh);
  for (const part of [...fresh.children]) {
    const old = document.getElementById(part.id);
    const inUse = old.querySelector("details[open], form:focus-within");
    if (!unasked || (!inUse && served.get(old) !== served.get(part))) old.replaceWith(part);
  }
  if (focused && !focused.isConnected) {
    const same = (other) => other.id === focused.id && other.textContent === focused.textContent;
    [...parent.querySelectorAll(focused.localName)].find(same)?.focus({ preventScroll: true });
  }
}

function addressWith(changes) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  return query;
}

const revision = () => document.getElementById("masthead")?.dataset.revision;

function setTitle(title) {
  if (document.title !== title) document.getElementById("announcer").textContent = title;
  document.title = title;
}

function setContact(error) {
  document.body.classList.toggle("lost", Boolean(error));
  document.getElementById("lost").hidden = !error;
  if (!error) {
    heardAt = Date.now();
    return setTitle(document.getElementById("masthead").dataset.title);
  }
  const since = heardAt ? `since ${siteClock(heardAt)}` : "yet";
  const cause = error.name === "Error" ? ` (${error.message})` : "";
  document.getElementById("lost-why").textContent =
    `No word from the dashboard's server ${since}${cause}. Nothing below is current.`;
  drawn.revision = null;
  setTitle("NO CONNECTION · ringwatch");
}

async function drawBanner() {
  try {
    replaceParts(header, await fetchPart("banner", addressWith({}), STATUS_PATIENCE_MS), true);
    setContact(null);
    return true;
  } catch (error) {
    setContact(error);
    return false;
  }
}

function showFailure(error) {
  const message = document.createElement("p");
  message.className = "caution";
  message.textContent = `This view could not be drawn: ${error.message}. Trying again.`;
  main.replaceChildren(message);
}

async function drawView({ unasked = false } = {}) {
  const request = ++newestRequest;
  const wanted = { revision: revision(), width: main.clientWidth, at: performance.now() };
  drawing = true;
  viewing.abort();
  viewing = new AbortController();
  if (!unasked) main.ariaBusy = "true";
  try {
    const fresh = await fetchPart("view", addressWith({ width: wanted.width }), VIEW_PATIENCE_MS, viewing.signal);
    if (request !== newestRequest || (unasked && pressed)) return;
    replaceParts(main, fresh, unasked);
    drawn = wanted;
    restUntil = performance.now() + Math.min(3 * (performance.now() - wanted.at), REDRAW_MS);
  } catch (error) {
    // An old view must not stand under a live banner.
    if (request === newestRequest && (await drawBanner())) showFailure(error);
    if (request === newestRequest) drawn.revision = null;
  } finally {
    if (request === newestRequest) {
      drawing = false;
      main.ariaBusy = "false";
    }
  }
}

function drawIfOutdated() {
  const old = performance.now() - drawn.at > REDRAW_MS;
  const outdated = old || revision() !== drawn.revision || main.clientWidth !== drawn.width;
  const rested = performance.now() > restUntil || main.clientWidth !== drawn.width;
  if (outdated && rested && !drawing && !pressed && !document.hidden) drawView({ unasked: true });
}

async function poll() {
  const heard = await drawBanner();
  if (heard) drawIfOutdated();
  if (!heard || "sound" in document.getElementById("masthead").dataset) sound();
  setTimeout(poll, POLL_MS);
}

function go(query, how = "pushState") {
  history[how](null, "", `?${query}`.replaceAll("%3A", ":"));
  drawBanner();
  drawView();
}

function sliderTime({ dataset, value, max }) {
  const [since, until] = [Number(dataset.since), Number(dataset.until)];
  const live = value === max && !addressWith({}).has("until");
  return live ? "" : new Date(Math.ceil(since + ((until - since) * value) / max)).toISOString();
}

// One request at a time, always for where the slider is by then.
let sliding = false;
async function slide(slider) {
  if (sliding) return;
  sliding = true;
  const request = newestRequest;
  try {
    for (let shown = null; shown !== slider.value && request === newestRequest; ) {
      shown = slider.value;
      const query = addressWith({ epoch: sliderTime(slider), width: main.clientWidth, sliding: 1 });
      const fresh = await fetchPart("view", query, STATUS_PATIENCE_MS);
      if (request !== newestRequest) break;
      for (const part of fresh.querySelectorAll("section, #epoch")) {
        document.getElementById(part.id)?.replaceWith(part);
      }
    }
  } catch {
    drawBanner();
  } finally {
    sliding = false;
  }
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("a")?.getAttribute("href");
  if (!target?.startsWith("?") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(target.slice(1));
  if (event.target.closest("section")) scrollTo(0, 0);
});
main.addEventListener("submit", (event) => {
  event.preventDefault();
  go(addressWith(Object.fromEntries(new FormData(event.target))));
});
main.addEventListener("input", ({ target }) => target.id === "slider" && slide(target));
main.addEventListener("change", ({ target }) => {
  if (target.id === "slider") go(addressWith({ epoch: sliderTime(target) }), "replaceState");
});
// Nothing is redrawn under a finger or a pressed button.
main.addEventListener("pointerdown", (event) => (pressed = event.button === 0));
for (const name of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(name, () => (pressed = false));
}
addEventListener("popstate", () => Promise.all([drawBanner(), drawView()]));
addEventListener("resize", drawIfOutdated);
document.addEventListener("visibilitychange", async () => (await drawBanner()) && drawIfOutdated());
offerActions(() => drawBanner().then(() => drawView({ unasked: true })));
followPointer(main, (changes) => go(addressWith(changes)));
poll();
