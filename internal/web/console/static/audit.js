// @ts-check
// The audit page's two slow parts, which load apart from it: the chart and the chain's check.
import { fetchMarkup } from "./page.js";
import { showTimes } from "./time.js";

/**
 * @param {HTMLElement} target
 * @param {string} address
 * @param {string} failure
 */
async function fill(target, address, failure) {
  try {
    target.replaceChildren(...(await fetchMarkup(address)).body.children);
    showTimes(target);
  } catch (error) {
    const textContent = `${failure}: ${error instanceof Error ? error.message : error}`;
    target.replaceChildren(Object.assign(document.createElement("p"), { className: "notice warn", textContent }));
  }
}

let drawing = false;
let outdated = false;

/** The chart reads every match, so it is drawn again only after a rest that grows with its cost. */
export async function showChart() {
  const chart = document.getElementById("chart");
  outdated = true;
  if (!chart?.dataset.source || drawing) return;
  drawing = true;
  while (outdated) {
    outdated = false;
    const started = performance.now();
    if (!chart.contains(document.activeElement)) await fill(chart, chart.dataset.source, "Cannot draw the chart");
    await new Promise((resolve) => setTimeout(resolve, Math.max(2000, 20 * (performance.now() - started))));
  }
  drawing = false;
}

export function watchVerify() {
  const button = document.getElementById("verify");
  const verdict = document.getElementById("verdict");
  button?.addEventListener("click", () => {
    if (!verdict || !button.dataset.source) return;
    verdict.replaceChildren(Object.assign(document.createElement("p"), { className: "notice idle", textContent: "Checking every line…" }));
    fill(verdict, button.dataset.source, "Cannot verify");
  });
}
