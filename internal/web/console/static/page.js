// @ts-check
// Fetches the server's markup, and lays it over the page with as little change as it can.
import { showTimes } from "./time.js";

/** What the server sent for each row, before times were made local or the row was opened.
 * @type {WeakMap<Element, string>} */
const sent = new WeakMap();

/**
 * @param {string} address
 * @returns {Promise<Document>}
 */
export async function fetchMarkup(address) {
  const response = await fetch(address);
  if (response.redirected) location.reload(); // the session has ended
  const markup = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok || response.redirected) throw new Error(markup.querySelector("[role=alert]")?.textContent ?? response.statusText);
  return markup;
}

/** @param {ParentNode} within */
export function remember(within) {
  for (const row of within.querySelectorAll("[data-live] > *")) sent.set(row, row.outerHTML);
}

/**
 * @param {Document} fresh
 * @returns {boolean} whether the update would take away a row that is open
 */
export function wouldDropOpenRow(fresh) {
  const keys = [...fresh.querySelectorAll("[data-key]")].map((row) => row.getAttribute("data-key"));
  return [...document.querySelectorAll("[data-live] > details[open]")].some((row) => !keys.includes(row.getAttribute("data-key")));
}

/** @param {Document} fresh */
export function update(fresh) {
  remember(fresh);
  for (const region of document.querySelectorAll("[data-live]")) {
    const source = fresh.getElementById(region.id);
    if (source) updateRegion(region, [...source.children]);
  }
}

/**
 * Rows that have not changed stay in place, and so keep their focus, selection and open state.
 * @param {Element} region
 * @param {Element[]} rows
 */
function updateRegion(region, rows) {
  const old = [...region.children];
  const focused = old.find((row) => row.contains(document.activeElement));
  const position = focused ? focusable(focused).findIndex((control) => control === document.activeElement) : -1;
  const wanted = rows.map((row) => {
    const same = old.findIndex((other) => sent.get(other) === sent.get(row));
    return same < 0 ? row : old.splice(same, 1)[0];
  });
  old.forEach((row) => row.remove());
  wanted.forEach((row, index) => {
    if (row.parentElement !== region) {
      row.classList.add("fresh");
      showTimes(row);
    }
    if (region.children[index] !== row) region.insertBefore(row, region.children[index] ?? null);
  });
  const successor = wanted.find((row) => row.getAttribute("data-key") === focused?.getAttribute("data-key"));
  if (successor && successor !== focused) focusable(successor)[position]?.focus();
}

/**
 * @param {Element} row
 * @returns {HTMLElement[]}
 */
function focusable(row) {
  return [row, ...row.querySelectorAll("a, button, summary")].flatMap((element) => (element instanceof HTMLElement ? [element] : []));
}
