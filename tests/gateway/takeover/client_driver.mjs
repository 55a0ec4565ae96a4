// Makes calls through the example wrapper, and prints what came of them.
// Arguments: the gateway's origin, the stored pair, and a list of {url, body} to call at once.
// A call with `late: true` is sent with the rest, but its first answer is held until they have finished.

import { createAuthFetch, webStore } from "../../../examples/client/auth-fetch.mjs";

const [gateway, stored, plan] = process.argv.slice(2);
const calls = JSON.parse(plan);

const items = new Map([["tokengate", stored]]);
const store = webStore({
  getItem: (key) => items.get(key) ?? null,
  setItem: (key, value) => items.set(key, value),
  removeItem: (key) => items.delete(key),
});

let refreshes = 0;
let signOuts = 0;
const networkFetch = globalThis.fetch;
globalThis.fetch = async (request) => {
  if (request.url.endsWith("/auth/refresh")) refreshes += 1;
  const response = await networkFetch(request);
  if (request.headers.has("X-Late")) await Promise.all(results.filter((_, index) => !calls[index].late));
  return response;
};

const authFetch = createAuthFetch({ gateway, store, onSignedOut: () => (signOuts += 1) });
const results = calls.map(async ({ url, body, late }) => {
  const headers = late ? { "X-Late": "yes" } : {};
  const response = await authFetch(url, { method: body ? "POST" : "GET", body, headers });
  return { status: response.status, body: await response.json() };
});

const answers = await Promise.all(results);
console.log(JSON.stringify({ answers, refreshes, signOuts, stored: store.get() }));
