// Parses a connection link. Its fields are all in the fragment, which a browser sends to no server.

export interface Link {
  id: string | undefined;
  code: string | undefined;
  token: string | undefined;
}

export function parseLink(fragment: string): Link {
  // A token may contain a plus, which must not be read as a space.
  const fields = new URLSearchParams(fragment.replace(/^#/, "").replaceAll("+", "%2B"));
  return {
    id: fields.get("id") ?? undefined,
    code: fields.get("code") ?? undefined,
    token: fields.get("token") ?? undefined,
  };
}
