// @ts-check
// Keeps a page current. A stream's events, or a timer, are only cues to fetch the page again,
// so a flood of lines costs two requests a second and there is one way of drawing a row.
import { fetchMarkup, remember, update, wouldDropOpenRow } from "./page.js";

const RETRY_MS = 2000;
const LEAST_GAP_MS = 400;

/** @type {EventSource | undefined} */
let stream;
let paused = false;
let connected = false;
/** Whether the server may have something that the page lacks. */
let behind = false;
let fetching = false;
/** @type {() => void} */
let afterUpdate;

/** @returns {DOMStringMap} the page's cues, of which it has none once an operation has ended */
function cues() {
  return document.getElementById("live")?.dataset ?? {};
}

function showState() {
  const [tone, text] = paused ? ["warn", behind ? "‖ paused, new entries wait" : "‖ paused"] : connected ? ["good", "● live"] : ["bad", "✗ disconnected"];
  const state = document.getElementById("live-state");
  if (state && state.textContent !== text) Object.assign(state, { className: "badge " + tone, textContent: text });
  const button = document.getElementById("pause");
  if (button) button.textContent = paused ? "Resume" : "Pause";
}

/** @param {boolean} isConnected */
function setConnected(isConnected) {
  connected = isConnected;
  document.getElementById("offline")?.toggleAttribute("hidden", connected);
  showState();
}

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function catchUp() {
  behind = true;
  if (paused) showState();
  if (fetching) return;
  fetching = true;
  while (behind && !paused && !document.hidden) {
    behind = false;
    const started = performance.now();
    try {
      apply(await fetchMarkup(location.href));
      await sleep(Math.max(LEAST_GAP_MS, 3 * (performance.now() - started)));
    } catch {
      behind = true;
      setConnected(false);
      await sleep(RETRY_MS);
    }
  }
  fetching = false;
}

/** @param {Document} fresh */
function apply(fresh) {
  if (paused || wouldDropOpenRow(fresh)) {
    paused = behind = true;
  } else {
    update(fresh);
    afterUpdate();
  }
  // Each page names the seq that it was made at, from which a new stream misses nothing.
  const address = fresh.getElementById("live")?.dataset.stream;
  if (address) cues().stream = address;
  setConnected(true);
  listen();
}

/** A hidden tab holds no stream, as a browser allows only six connections to a host. */
function listen() {
  const address = cues().stream;
  if (!address || document.hidden) return hangUp();
  if (stream) return;
  stream = new EventSource(address);
  stream.onopen = () => setConnected(true);
  stream.onmessage = catchUp;
  stream.addEventListener("gap", catchUp);
  stream.onerror = () => {
    hangUp();
    if (!paused) return catchUp();
    setConnected(false);
    setTimeout(listen, RETRY_MS);
  };
}

function hangUp() {
  stream?.close();
  stream = undefined;
}

/** @param {() => void} onUpdate is called after the page has changed */
export function keepCurrent(onUpdate) {
  if (!document.getElementById("live")) return;
  afterUpdate = onUpdate;
  remember(document);
  document.getElementById("pause")?.addEventListener("click", () => {
    paused = !paused;
    if (!paused) document.querySelectorAll("[data-live] > details[open]").forEach((row) => row.removeAttribute("open"));
    if (!paused) catchUp();
    showState();
  });
  document.addEventListener("visibilitychange", () => (document.hidden ? hangUp() : catchUp()));
  if (cues().poll) {
    setConnected(true);
    setInterval(() => paused || catchUp(), Number(cues().poll) * 1000);
  }
  listen();
}
