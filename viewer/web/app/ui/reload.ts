// Lets a page that was reloaded know that this ended a session. No secret is stored, only the host's ID.

const KEY = "farhand.session";

/** `id` is empty for the host that served the page, and nothing when the session is over. */
export function noteSession(id: string | undefined): void {
  try {
    if (id === undefined) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, id);
  } catch {
    // A browser that stores nothing shows the plain form after a reload.
  }
}

/** The ID that was noted when this tab's last page went away. */
export function takeEndedSession(): string | undefined {
  try {
    const id = sessionStorage.getItem(KEY) ?? undefined;
    sessionStorage.removeItem(KEY);
    return id;
  } catch {
    return undefined;
  }
}
