// The token that authorises this tab to use the API.

const STORAGE_KEY = "farhand-console-token";

/** Moves a token from the address to the tab's storage, and returns whether there was one. */
export function storeTokenFromAddress(): boolean {
  const token = /^#token=(\w*)/.exec(location.hash)?.[1];
  if (token === undefined) return false;

  sessionStorage.setItem(STORAGE_KEY, token);
  history.replaceState(null, "", location.pathname);
  return true;
}

export function storedToken(): string {
  return sessionStorage.getItem(STORAGE_KEY) ?? "";
}
