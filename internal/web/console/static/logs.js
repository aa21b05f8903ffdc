// @ts-check
// Follows a service's logs. It never reconnects by itself, since each reading writes an audit line.

const MOST_LINES = 2000;
const COLOURS = /\x1b\[[0-9;]*[A-Za-z]/g;
/** What would hide or reorder text. */
const UNSEEN = /[\x00-\x08\x0b-\x1f\x7f-\x9f\p{Bidi_Control}]/gu;

/**
 * @param {HTMLElement} pane
 * @param {string[]} lines
 */
function show(pane, lines) {
  const isAtEnd = pane.scrollHeight - pane.scrollTop - pane.clientHeight < 40;
  pane.append(...lines.map((line) => line.replace(COLOURS, "").replace(UNSEEN, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`) + "\n"));
  while (pane.childNodes.length > MOST_LINES) pane.firstChild?.remove();
  if (isAtEnd) pane.scrollTo(0, pane.scrollHeight);
}

export function watchLogs() {
  const [button, pane, state] = ["follow", "followed", "follow-state"].map((id) => document.getElementById(id));
  if (!button || !pane || !state) return;
  /** @type {EventSource | undefined} */
  let stream;
  /** @param {string} why */
  const stop = (why) => {
    stream?.close();
    [stream, button.textContent, state.textContent] = [undefined, "Follow", why];
  };
  button.addEventListener("click", () => {
    if (stream) return stop("Stopped.");
    /** @type {string[]} */
    let waiting = [];
    let last = "";
    [stream, pane.textContent, pane.hidden] = [new EventSource(button.dataset.source ?? ""), "", false];
    [button.textContent, state.textContent] = ["Stop", "Following…"];
    stream.onerror = () => stop("The logs cannot be read now.");
    stream.onmessage = ({ data }) => {
      /** @type {{container: string, text: string}} */
      const { container, text } = JSON.parse(data);
      if (waiting.length === 0) setTimeout(() => show(pane, waiting.splice(0)), 100);
      if (container !== last) waiting.push(`=== ${container} ===`);
      last = container;
      if (waiting.push(text) > 2 * MOST_LINES) waiting = waiting.slice(-MOST_LINES);
    };
  });
}
