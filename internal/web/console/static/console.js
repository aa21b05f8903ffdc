// @ts-check
// The server renders every page. These modules only keep it current, and ask before an action.
import { showChart, watchVerify } from "./audit.js";
import { watchActions } from "./confirm.js";
import { keepCurrent } from "./live.js";
import { watchLogs } from "./logs.js";
import { watchZone } from "./time.js";

// A link from another site arrives without the SameSite=Strict cookie. This page's own request has it.
async function resumeSession() {
  const response = await fetch(location.href);
  if (response.redirected) location.replace(response.url);
}

if (document.getElementById("login") && location.search) resumeSession().catch(() => {});
document.getElementById("logs")?.scrollTo(0, 1e9);
// Before anything else changes the page, so that it can be compared with what the server sends.
keepCurrent(showChart);
watchZone();
watchActions();
watchVerify();
watchLogs();
showChart();
