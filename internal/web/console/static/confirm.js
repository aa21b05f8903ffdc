// @ts-check
// Asks before an action. The dialog has a form of its own, since the row behind it may be renewed meanwhile.

/** @type {Record<string, {verb: string, consequence: string, destructive?: boolean, waits?: boolean}>} */
const ACTIONS = {
  start: { verb: "Start", consequence: "Every replica that is stopped is started.", waits: true },
  stop: { verb: "Stop", consequence: "It stays down until someone starts it.", destructive: true },
  restart: { verb: "Restart", consequence: "It is briefly unavailable, and keeps the image that it has.", destructive: true, waits: true },
  pull: { verb: "Pull", consequence: "Its image is downloaded. The running containers keep the one that they have." },
  update: { verb: "Update", consequence: "Its containers are replaced on the newest image. If that one fails, they go back by themselves.", destructive: true },
  rollback: { verb: "Roll back", consequence: "It returns to the image from before its last update. Data in its volumes stays as it is.", destructive: true },
  model_pull: { verb: "Pull", consequence: "Ollama downloads the model, which can take long." },
  model_delete: { verb: "Delete", consequence: "Ollama removes the model from its disk.", destructive: true },
  mcp_add: { verb: "Add", consequence: "The MCP gateway starts to offer this server." },
  mcp_remove: { verb: "Remove", consequence: "The MCP gateway stops offering this server.", destructive: true },
};

/**
 * @param {HTMLDialogElement} dialog
 * @param {string} name
 * @param {string} resource
 */
function ask(dialog, name, resource) {
  const { verb, consequence, destructive, waits } = ACTIONS[name];
  /** @type {(selector: string, properties: Record<string, string | boolean>) => void} */
  const set = (selector, properties) => void Object.assign(dialog.querySelector(selector) ?? {}, properties);
  set("form", { action: `${dialog.dataset.root}actions/${name}` });
  set("[name=resource]", { value: resource });
  set("#question", { textContent: `${verb} ${resource}?` });
  set("#consequence", { textContent: consequence });
  set("#wait", { hidden: !waits });
  set("[name=wait]", { checked: false });
  set("#proceed", { textContent: verb, className: destructive ? "danger" : "primary" });
  dialog.showModal();
  document.getElementById("dismiss")?.focus();
}

export function watchActions() {
  const dialog = document.getElementById("confirm");
  if (!(dialog instanceof HTMLDialogElement)) return;
  document.addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLElement)) return;
    const { action, resource } = target.dataset;
    if (action && resource) ask(dialog, action, resource);
  });
  const pull = document.getElementById("pull-model");
  pull?.addEventListener("submit", (event) => {
    event.preventDefault();
    ask(dialog, "model_pull", pull.querySelector("input")?.value.trim() ?? "");
  });
  // The browser's Back button restores the page as it was left.
  addEventListener("pageshow", ({ persisted }) => persisted && dialog.close());
}
