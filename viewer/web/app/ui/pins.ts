// The keys of the hosts that this browser has been to. A browser keeps them apart for each server that serves the page.

/** `id` is nothing for the host that served the page, which is known by its address. */
const nameOf = (id: string | undefined) => `farhand.key.${id ?? "here"}`;

export function pinOf(id: string | undefined): string | undefined {
  try {
    return localStorage.getItem(nameOf(id)) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Returns false if the browser keeps nothing for pages. */
export function pin(id: string | undefined, key: string): boolean {
  try {
    localStorage.setItem(nameOf(id), key);
    return true;
  } catch {
    return false;
  }
}
