// Lets a reloaded page know that the reload ended a session. No secret is stored, only the host's ID.

const KEY = "farhand.session";

/** `id` is empty for the host that served the page, and `undefined` if there is no session. */
export function recordSession(id: string | undefined): void {
  try {
    if (id === undefined) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, id);
  } catch {
    // A browser that stores nothing shows the plain form after a reload.
  }
}

/** Returns the ID that was recorded when this tab's previous page was unloaded, and forgets it. */
export function takeEndedSession(): string | undefined {
  try {
    const id = sessionStorage.getItem(KEY) ?? undefined;
    sessionStorage.removeItem(KEY);
    return id;
  } catch {
    return undefined;
  }
}
