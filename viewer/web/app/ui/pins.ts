// The pinned keys of the hosts that this browser has connected to. A browser keeps them apart for each origin.

/** `id` is `undefined` for the host that served the page, which is known by its address. */
const nameOf = (id: string | undefined) => `farhand.key.${id ?? "here"}`;

export function pinOf(id: string | undefined): string | undefined {
  try {
    return localStorage.getItem(nameOf(id)) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Pins a host's key. Returns false if the browser does not let pages store anything. */
export function pin(id: string | undefined, key: string): boolean {
  try {
    localStorage.setItem(nameOf(id), key);
    return true;
  } catch {
    return false;
  }
}
