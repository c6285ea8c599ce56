// What a link carries. It is all in the fragment, which a browser sends to no server.

export interface Link {
  id: string | undefined;
  code: string | undefined;
  token: string | undefined;
}

export function parseLink(fragment: string): Link {
  // A token may well have a plus, and is no form that would mean a space by it.
  const fields = new URLSearchParams(fragment.replace(/^#/, "").replaceAll("+", "%2B"));
  return {
    id: fields.get("id") ?? undefined,
    code: fields.get("code") ?? undefined,
    token: fields.get("token") ?? undefined,
  };
}
