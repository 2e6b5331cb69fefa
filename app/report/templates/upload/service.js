// Requests to the service. A form is a list of [field, value] pairs.

import { byId } from "./dom.js";

/** Why a step cannot go on. `choices` make it a question: each has a `label`, and the `fields` that answer it. */
export class Refusal extends Error {
  constructor(message, { code, field, choices = [], control } = {}) {
    super(message);
    Object.assign(this, { code, field, choices, control });
  }
}

function keyRefusal(key) {
  const stray = key.match(/^["']|["']$|[^ -~]/u)?.[0];
  const advice = stray && (/\p{Quotation_Mark}/u.test(stray)
    ? "Take the quotation marks out of it."
    : `It has the character U+${stray.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}, which may have come from pasting.`);
  const message = key ? `That API key was not accepted. ${advice ?? "Check it, and try again."}` : "Enter your API key above.";
  return new Refusal(message, { control: byId("key") });
}

export async function ask(path, options = {}) {
  const key = byId("key")?.value.trim() ?? "";
  // A header holds bytes, and fetch would fail on any character past Latin-1.
  const headers = key ? { "X-API-Key": String.fromCharCode(...new TextEncoder().encode(key)) } : {};
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Refusal("The service cannot be reached, or the file has changed since it was chosen. Choose it again.");
  });
  if (response.ok) return response;
  if (response.status === 401) throw keyRefusal(key);
  const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw new Refusal(problem.detail, { code: problem.code, ...problem.errors?.[0] });
}

export const get = async (path) => (await ask(path)).json();

export function post(path, form) {
  const body = new FormData();
  for (const [name, value] of form) body.append(name, value);
  return ask(path, { method: "POST", body });
}

async function reportAsJob(form, isWanted, onProgress) {
  let job = await (await post("v1/jobs/report", form)).json();
  try {
    while (isWanted() && (job.status === "queued" || job.status === "running")) {
      if (job.status === "running") onProgress(job.progress);
      job = await get(`v1/jobs/${job.id}?wait=0.3`);
    }
    return isWanted() ? await (await ask(`v1/jobs/${job.id}/result`)).text() : null;
  } finally {
    await ask(`v1/jobs/${job.id}`, { method: "DELETE" }).catch(() => {});
  }
}

/** The report's HTML, from a job where the service has jobs. The job ends once `isWanted()` is false. */
export async function fetchReport(form, isWanted, onProgress) {
  try {
    return await reportAsJob(form, isWanted, onProgress);
  } catch (error) {
    if (!["jobs_unavailable", "queue_full"].includes(error.code)) throw error;
    return (await post("v1/report", form)).text();
  }
}
