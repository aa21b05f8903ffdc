// @ts-check
// Times are local, or UTC at the press of a button. Each has UTC as its tooltip.

/** @type {boolean} */
let inUTC = localStorage.getItem("zone") === "UTC";

/** @param {ParentNode} within */
export function showTimes(within) {
  for (const element of within.querySelectorAll("time")) {
    const at = new Date(element.dateTime);
    const shifted = new Date(at.getTime() - (inUTC ? 0 : at.getTimezoneOffset() * 60_000));
    element.textContent = shifted.toISOString().slice(0, 19).replace("T", " ") + (inUTC ? "Z" : "");
  }
}

export function watchZone() {
  const button = document.getElementById("zone");
  const show = () => {
    if (button) button.textContent = inUTC ? "Times: UTC" : "Times: local";
    showTimes(document);
  };
  button?.addEventListener("click", () => {
    inUTC = !inUTC;
    localStorage.setItem("zone", inUTC ? "UTC" : "local");
    show();
  });
  show();
}
