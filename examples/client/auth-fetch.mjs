// @ts-check
// A fetch that signs its requests with a tokengate pair. It needs no library, in a browser or in Node 18+.

/** @typedef {{ accessToken: string, refreshToken: string }} Pair */

/**
 * Where the pair is kept. Tabs that share a session must share one store.
 * @typedef {object} PairStore
 * @property {() => Pair | null} get
 * @property {(pair: Pair | null) => void} set
 */

/**
 * @typedef {object} Options
 * @property {string} gateway Its origin. No other origin is sent a token.
 * @property {PairStore} store
 * @property {() => void} [onSignedOut] Called when the gateway says that the session is over.
 * @property {string} [authPrefix] The gateway's `auth_prefix`.
 */

/** The gateway refuses with these before the backend is asked, so the request is safe to send again. */
const TOKEN_ERRORS = ["token_expired", "token_invalid", "session_ended"];

/**
 * @param {Options} options
 * @returns {typeof fetch} Takes paths relative to the gateway. If a refresh fails, the caller gets the
 *   refresh's answer or its network error, and only a 401 there forgets the pair.
 */
export function createAuthFetch({ gateway, store, onSignedOut, authPrefix = "/auth" }) {
  const { origin } = new URL(gateway);
  /** @type {Promise<Response | null> | null} */
  let refreshing = null;

  /**
   * @param {Pair} pair
   * @returns {Promise<Response | null>} The gateway's refusal, if there was one.
   */
  async function refresh(pair) {
    const body = JSON.stringify({ refreshToken: pair.refreshToken });
    const headers = { "Content-Type": "application/json" };
    const response = await send(new Request(`${origin}${authPrefix}/refresh`, { method: "POST", headers, body }), pair);
    const fresh = response.ok ? await response.json() : null;
    // A sign-in, a sign-out or another tab's refresh in the meantime wins over this answer.
    if (store.get()?.accessToken !== pair.accessToken) return null;
    if (fresh) {
      store.set({ accessToken: fresh.accessToken, refreshToken: fresh.refreshToken });
      return null;
    }
    if (response.status === 401) {
      store.set(null);
      onSignedOut?.();
    }
    return response;
  }

  return async (input, init) => {
    const request = new Request(input instanceof Request ? input : new URL(input, origin), init);
    const sent = store.get();
    if (!sent || new URL(request.url).origin !== origin) return fetch(request);

    const response = await send(request.clone(), sent);
    if (!(await isTokenError(response))) return response;

    // Otherwise this answer came late, and the pair has already been replaced.
    if (store.get()?.accessToken === sent.accessToken) {
      refreshing ??= refresh(sent).finally(() => (refreshing = null));
      const refusal = await refreshing;
      if (refusal) return refusal.clone();
    }
    const current = store.get();
    return current ? send(request, current) : response;
  };
}

/**
 * @param {Pick<Storage, "getItem" | "setItem" | "removeItem">} storage Such as `localStorage`.
 * @returns {PairStore}
 */
export function webStore(storage, key = "tokengate") {
  return {
    get: () => JSON.parse(storage.getItem(key) ?? "null"),
    set: (pair) => (pair ? storage.setItem(key, JSON.stringify(pair)) : storage.removeItem(key)),
  };
}

/**
 * @param {Request} request
 * @param {Pair} pair
 */
function send(request, pair) {
  request.headers.set("Authorization", `Bearer ${pair.accessToken}`);
  return fetch(request);
}

/** @param {Response} response */
async function isTokenError(response) {
  if (response.status !== 401) return false;
  const body = await response.clone().json().catch(() => null);
  return TOKEN_ERRORS.includes(body?.error);
}
